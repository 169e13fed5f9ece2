"""With --threads a long file is shared out to processes, and nothing may show it."""

import gzip
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from command_kit import PLAIN, invoke, panel_text

from polygeno.core.errors import PolygenoError
from polygeno.files import bgzf
from polygeno.files.seekable import SeekableText
from polygeno.run import processes
from polygeno.vcf.read import stretches

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only there are processes forked")


def in_blocks(text, size=700):
    blocks = [bgzf.compress(text[start : start + size], 1) for start in range(0, len(text), size)]
    return b"".join([*blocks[:3], bgzf.END_MARKER, *blocks[3:], bgzf.END_MARKER])


FORMS = {
    "plain": bytes,
    "bgzf": in_blocks,
    "windows": lambda text: text.replace(b"\n", b"\r\n").replace(b"\nchr2\t9", b"\n\r\nchr2\t9"),
}


def untidy_lines():
    """What the header lacks turns up all along the file, and some sites are split."""
    lines = panel_text(400, contigs=("chr1", "chr2")).splitlines()
    head, records = lines[:-800], [line.split("\t") for line in lines[-800:]]
    head.insert(1, '##INFO=<ID=N,Number=1,Type=Integer,Description="n">')
    for index, record in enumerate(records):
        record[7] = {300: "N=1.5", 610: "N=many", 620: "LATE;odd name=3"}.get(index, "N=1")
        record[6] = "rare" if index == 555 else "."
        record[0] = "undeclared" if index > 770 else record[0]
        if index % 7 in (1, 2) and record[0] == records[index - 1][0]:
            record[1], record[4] = records[index - 1][1], "CT"[index % 7 - 1]
    return head + ["\t".join(record) for record in records]


@pytest.fixture
def forks(monkeypatch):
    """Any file is long; the list counts the passes that processes have finished."""
    passes, real = [], processes.map_in_processes

    def counted(*arguments):
        yield from real(*arguments)
        passes.append(True)

    monkeypatch.setattr(processes, "map_in_processes", counted)
    monkeypatch.setattr(stretches, "LEAST_BYTES", 0)
    monkeypatch.setattr(stretches, "PIECE_BYTES", 1500)
    return passes


def outcome(folder, content, threads, *options):
    """The output without its command line, or the error."""
    reads, calls = folder / "reads.vcf", folder / "calls"
    reads.write_bytes(content)
    try:
        invoke("fit", reads, *options, "--threads", threads, "-o", calls)
    except PolygenoError as error:
        return str(error)
    text = calls.read_bytes()
    text = gzip.decompress(text) if bgzf.is_bgzf(text) else text
    start = text.index(b"##polygeno_command")
    return text[20:start] + text[text.index(b"\n", start) :]  # BCF starts with its header's length


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("options", [("--ploidy", "4", "--model", "hw"), (*PLAIN, "-Ob")])
def test_processes_write_what_one_thread_does(tmp_path, forks, monkeypatch, form, options):
    monkeypatch.setattr("polygeno.run.pipeline.learning_sites", lambda _: 90)
    content = FORMS[form]("\n".join([*untidy_lines(), ""]).encode())
    alone, shared = (outcome(tmp_path, content, threads, *options) for threads in (1, 3))
    # To survey, to fetch the sites to learn from, and to fit.
    assert len(forks) == 2 + ("--no-learn" not in options)
    assert b"ID=undeclared" in alone and shared == alone


def swapped(lines):
    lines[500], lines[504] = lines[504], lines[500]


def cut_short(lines):
    lines[600] = lines[600].rpartition("\t")[0]


def no_position(lines):
    lines[700] = lines[700].replace("\t", "\tx", 1)


@pytest.mark.parametrize("damage", [swapped, cut_short, no_position])
def test_a_fault_is_found_on_the_same_line(tmp_path, forks, damage):
    damage(lines := untidy_lines())
    content, options = in_blocks("\n".join([*lines, ""]).encode()), (*PLAIN, "-Oz", "--write-index")
    alone, shared = (outcome(tmp_path, content, threads, *options) for threads in (1, 2))
    assert ", line " in alone and shared == alone
    assert [path.name for path in tmp_path.iterdir()] == ["reads.vcf"]


@pytest.mark.parametrize(
    "change", [gzip.compress, bytes.rstrip, lambda text: in_blocks(gzip.compress(text))]
)
def test_a_file_that_cannot_be_divided_is_read_by_threads(tmp_path, forks, change):
    text = panel_text(300).encode()
    assert outcome(tmp_path, change(text), 2, *PLAIN) == outcome(tmp_path, text, 1, *PLAIN)
    assert not forks


def test_threads_serve_where_there_can_be_no_processes(tmp_path, forks, monkeypatch):
    def refuse(*_):
        raise BlockingIOError("too many processes")

    monkeypatch.setattr(os, "fork", refuse)
    text = panel_text(300).encode()
    assert outcome(tmp_path, text, 2, *PLAIN) == outcome(tmp_path, text, 1, *PLAIN)


@pytest.mark.parametrize("form", [bytes, in_blocks])
def test_any_part_of_a_text_is_read(tmp_path, form):
    random = np.random.default_rng(0)
    text = random.bytes(5000)
    (tmp_path / "text").write_bytes(form(text))
    with open(tmp_path / "text", "rb") as file:
        seekable = SeekableText(file.fileno(), "text")
        for start, stop in (random.integers(0, 60, (300, 2)) * 100).tolist():
            assert seekable.read(start, stop) == text[start:stop]


def test_a_fault_comes_in_its_turn_and_leaves_no_process():
    def inverse(number):
        time.sleep(0.05 * (number == 2))
        return 1 / (number - 3)

    results = processes.map_in_processes(3, inverse, range(50))
    assert [next(results) for _ in range(3)] == [-1 / 3, -1 / 2, -1]
    with pytest.raises(ZeroDivisionError):
        next(results)
    assert not multiprocessing.active_children()


def test_a_killed_worker_is_one_line():
    with pytest.raises(PolygenoError, match="a worker was killed"):
        list(processes.map_in_processes(2, lambda _: os.kill(os.getpid(), signal.SIGKILL), [1]))


def test_workers_end_when_their_parent_is_killed():
    script = """if True:
        import os, time
        from polygeno.run.processes import map_in_processes
        def work(_):
            os.write(1, b"%d\\n" % os.getpid())
            time.sleep(600)
        list(map_in_processes(3, work, range(3)))"""

    def is_alive(pid):
        try:
            return "zombie" not in Path(f"/proc/{pid}/status").read_text()
        except OSError:
            return False

    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        workers = [int(parent.stdout.readline()) for _ in range(3)]
        assert all(map(is_alive, workers))
        parent.kill()
    deadline = time.monotonic() + 60
    while any(map(is_alive, workers)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not any(map(is_alive, workers))


def test_lent_bytes_arrive_whole_however_large_and_many(monkeypatch):
    monkeypatch.setattr(processes, "_SLOT_BYTES", 5000)

    def views(seed):
        random = np.random.default_rng(seed)
        return [memoryview(random.bytes(size)) for size in random.integers(0, 4000, 3)]

    for seed, lent in enumerate(processes.map_in_processes(3, views, range(60))):
        time.sleep(0.002)  # the workers run as far ahead as they may
        assert lent == views(seed)
    assert seed == 59


def test_output_that_is_dropped_from_the_cache_is_whole(tmp_path, monkeypatch):
    text, advised = panel_text(600).encode(), []
    usual = outcome(tmp_path, text, 1, *PLAIN)

    def advise(*arguments, real=os.posix_fadvise):
        advised.append(real(*arguments))
        raise OSError("as a file system may")

    monkeypatch.setattr("polygeno.vcf.write.sink._MOST_CACHED", 1000)
    monkeypatch.setattr(os, "posix_fadvise", advise)
    assert outcome(tmp_path, text, 1, *PLAIN) == usual and advised
