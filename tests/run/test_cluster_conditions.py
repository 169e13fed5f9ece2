"""What a shared machine asks: no more threads than were granted, and nowhere certain to write."""

import os
import subprocess
import sys
import time

import pytest
from command_kit import PROGRAM, panel_text

SMALL_KERNEL = """
from polygeno.jit.compiling import kernel, on_first_compile

events = ["loaded"]
on_first_compile(lambda: events.append("compiled"))

@kernel
def double(number):
    return 2 * number

print(double(21), events[-1])
"""


def has_output(folder):
    try:
        return any(path.stat().st_size for path in folder.iterdir())
    except FileNotFoundError:  # the file with which the run tried the folder
        return False


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="threads are counted in /proc")
@pytest.mark.parametrize("threads", [1, 3])
def test_threads_is_the_ceiling_whatever_blas_was_told(tmp_path, threads):
    command = [*PROGRAM, "fit", "-", "--ploidy", "4", "--model", "hw", "--threads", str(threads)]
    eager = os.environ | {"OPENBLAS_NUM_THREADS": "8", "OMP_NUM_THREADS": "8"}
    with subprocess.Popen(
        [*command, "-o", tmp_path / "out"], stdin=subprocess.PIPE, env=eager
    ) as process:
        process.stdin.write(panel_text(2500, samples=6).encode())
        process.stdin.flush()
        while process.poll() is None and not has_output(tmp_path):
            time.sleep(0.01)
        running = len(os.listdir(f"/proc/{process.pid}/task"))
    # One more sleeps until a signal comes.
    assert (process.returncode, running <= threads + 1) == (0, True)


def test_jobs_that_start_together_without_a_home_share_one_cold_cache(tmp_path):
    for folder in ("install", "scratch"):
        (tmp_path / folder).mkdir()
    (tmp_path / "install/job.py").write_text(SMALL_KERNEL)
    homeless = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    homeless |= {"HOME": "/dev/null", "TMPDIR": str(tmp_path / "scratch")}

    def start():
        command = [sys.executable, tmp_path / "install/job.py"]
        return subprocess.Popen(command, env=homeless, stdout=subprocess.PIPE, text=True)

    together = [start() for _ in range(2)]
    assert [job.communicate()[0].split()[0] for job in together] == ["42", "42"]
    assert start().communicate()[0] == "42 loaded\n"
    assert os.listdir(tmp_path / "install") == ["job.py"]
