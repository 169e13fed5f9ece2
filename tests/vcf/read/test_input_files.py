"""Containers, encodings and damage."""

import gzip
import os
import random
import threading
from contextlib import suppress

import pytest
from input_forms import COUNTS, FORMS, META, SAMPLES, TEXT, as_bgzf
from vcf_kit import (
    AD_LINE,
    bcftools,
    counts_of,
    needs,
    read_counts,
    records_of,
    rewrite,
    vcf_text,
    write_vcf,
)

from polygeno.core.errors import OptionError, PolygenoError
from polygeno.files import bgzf
from polygeno.vcf.read import reader as reader_module
from polygeno.vcf.read.reader import VcfReader
from polygeno.vcf.write.destination import VcfDestination
from polygeno.vcf.write.sink import open_vcf


def long_text(records):
    lines = [f"c {n} . G A . . . AD {n},{n % 7} {n % 13},4" for n in range(1, records + 1)]
    return vcf_text(*lines, meta=META)


def contained(folder, text, output_type):
    header, line_break, records = text.partition("\nc\t")
    destination = VcfDestination(folder / f"in.{output_type}", output_type=output_type)
    with open_vcf(destination, header + "\n") as sink:
        sink.write_text(line_break[1:] + records)
    return folder / f"in.{output_type}"


def piped(folder, data):
    """A FIFO that a thread fills."""
    path = folder / "fifo"
    os.mkfifo(path)

    def fill():
        with suppress(BrokenPipeError):
            path.write_bytes(data)

    threading.Thread(target=fill, daemon=True).start()
    return path


def positions(reader, batches):
    return [position for batch in batches for position in reader.parse(batch).positions.tolist()]


@pytest.mark.parametrize("through_pipe", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_output(tmp_path, form, through_pipe):
    (tmp_path / "plain").write_text(TEXT, encoding="utf-8")
    path = tmp_path / "a misleading name.bcf"
    path.write_bytes(FORMS[form])
    output = rewrite(piped(tmp_path, FORMS[form]) if through_pipe else path, tmp_path / "out.vcf")
    assert output.read_bytes() == rewrite(tmp_path / "plain", tmp_path / "expected").read_bytes()
    assert "##source=café\n" in output.read_text(encoding="utf-8")
    with VcfReader(path) as reader:
        assert reader.samples == SAMPLES
        assert counts_of(reader.parse(next(reader.batches()))) == COUNTS


@needs("bcftools")
@pytest.mark.parametrize("output_type", ["u", "b"])
def test_bcf_from_bcftools(tmp_path, output_type):
    (tmp_path / "in.vcf").write_text(TEXT, encoding="utf-8")
    bcftools("view", f"-O{output_type}", "-o", tmp_path / "made", tmp_path / "in.vcf")
    assert read_counts(tmp_path / "made") == COUNTS
    assert read_counts(piped(tmp_path, (tmp_path / "made").read_bytes())) == COUNTS


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"marker,a,b\n", "not a VCF or BCF file: it starts with 'marker,a,b'"),
        (b"PK\x03\x04" + bytes(30), "zip archive or Excel workbook"),
        (as_bgzf(b"BAM\x01"), "is a BAM file"),
        (b"##fileformat=VCFv4.2\n", "ends before its #CHROM line"),
        (b"##fileformat=VCFv4.2\nc\t1\n", "line 2: .* comes before the #CHROM line"),
        (TEXT.replace("\t", " ").encode(), "line 5: the columns must be .* with tabs"),
        (TEXT.replace("007", "Désirée").encode(), "2 samples are named 'Désirée'"),
        (TEXT.replace("Désirée", "").encode(), "sample 1 has no name"),
        (TEXT.replace("c\t2", "c\t2E+5").encode(), r"line 7 \(c:2E\+5\): POS is '2E\+5'"),
        (TEXT.replace("\t3,4", "").encode(), r"line 6 \(c:1\): 10 tab-separated columns .* 11"),
        (TEXT.replace("\t3,4", "\t3,4\t5,6").encode(), "12 tab-separated columns"),
        (TEXT[:-20].encode(), "line 7 .* truncated"),
        (TEXT.encode() * 2, "line 8 .* a header line among the records"),
        (gzip.compress(TEXT.encode())[:-9], "is truncated"),
        (gzip.compress(TEXT.encode())[:-8] + bytes(8), "is corrupt"),
        (bgzf.compress(TEXT.encode(), 1), "no BGZF end marker"),
        (as_bgzf(TEXT.encode())[:-40], "no BGZF end marker"),
    ],
)
@pytest.mark.parametrize("through_pipe", [False, True])
def test_faults_are_named(tmp_path, data, message, through_pipe):
    (tmp_path / "in").write_bytes(data)
    with pytest.raises(PolygenoError, match=message):
        read_counts(piped(tmp_path, data) if through_pipe else tmp_path / "in")


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(PolygenoError, match=r"cannot read .*absent: No such file"):
        VcfReader(tmp_path / "absent")
    with pytest.raises(PolygenoError, match="Is a directory"):
        VcfReader(tmp_path)


@pytest.mark.parametrize("output_type", ["z", "b", "u"])
def test_no_cut_or_flipped_byte_passes_unnoticed(tmp_path, output_type):
    path = contained(tmp_path, long_text(40), output_type)
    whole, counts = path.read_bytes(), read_counts(path)
    random.seed(1)
    for place in random.sample(range(1, len(whole)), 40):
        flipped = whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :]
        for damaged in [whole[:place]] if output_type == "u" else [whole[:place], flipped]:
            path.write_bytes(damaged)
            with suppress(PolygenoError):
                found = read_counts(path)
                # Uncompressed BCF has no end marker, so a cut between records cannot be seen.
                assert found == (counts[: len(found)] if output_type == "u" else counts)


def test_a_missing_last_newline_is_warned_of_once(tmp_path, caplog):
    (tmp_path / "in").write_bytes(FORMS["no last newline"])
    rewrite(tmp_path / "in", tmp_path / "out")
    assert caplog.text.count("does not end in a newline") == 1


@pytest.mark.parametrize("output_type", ["v", "z", "u", "b"])
def test_the_learning_sample_is_even_in_any_container(tmp_path, output_type):
    with VcfReader(contained(tmp_path, long_text(5000), output_type)) as reader:
        sample = positions(reader, reader.learning_sample(50))
        assert sample == pytest.approx(range(50, 5000, 100), abs=64)
        assert positions(reader, reader.learning_sample(50)) == sample
        assert len(positions(reader, reader.learning_sample(9999))) == 5000
        shares = [reader.progress for _ in reader.batches(1250)]
        assert shares == [0.25, 0.5, 0.75, 1]


@pytest.mark.parametrize("output_type", ["v", "b"])
def test_a_pipe_learns_from_its_start_and_replays_it(tmp_path, output_type):
    data = contained(tmp_path, long_text(3000), output_type).read_bytes()
    with VcfReader(piped(tmp_path, data)) as reader:
        assert (reader.is_stream, reader.progress) == (True, None)
        assert positions(reader, reader.learning_sample(3)) == [1, 2, 3]
        assert positions(reader, reader.batches()) == list(range(1, 3001))


def test_batches_are_bounded_in_bytes(tmp_path):
    record = f"c 1 . G A . . NOTE={'x' * (reader_module.BATCH_BYTES // 2)} AD 1,2 3,4"
    with VcfReader(write_vcf(tmp_path, *[record] * 5)) as reader:
        assert [len(batch) for batch in reader.batches()] == [2, 2, 1]


@pytest.mark.parametrize(
    ("name", "meta"), [("out.bcf", META), ("out.vcf", [AD_LINE])], ids=["BCF", "no contigs"]
)
def test_names_that_come_late_in_a_pipe_are_declared(tmp_path, monkeypatch, caplog, name, meta):
    monkeypatch.setattr(reader_module, "LOOKAHEAD_RECORDS", 2)
    records = ["c 1 . G A . . . AD 1,2 3,4"] * 4 + ["late 1 . G A . low NEW=1 AD:X 1,2:y 3,4:z"]
    output = rewrite(piped(tmp_path, vcf_text(*records, meta=meta).encode()), tmp_path / name)
    with VcfReader(output) as reader:
        assert not reader.survey().mended
    assert len(records_of(rewrite(output, tmp_path / "again.vcf"))) == 5
    assert not caplog.text


def test_a_sound_looking_pipe_is_streamed_and_a_late_name_is_warned_of(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(reader_module, "LOOKAHEAD_RECORDS", 2)
    text = TEXT + "late\t1\t.\tG\tA\t.\t.\t.\tAD\t1,2\t3,4\n"
    assert len(records_of(rewrite(piped(tmp_path, text.encode()), tmp_path / "out.vcf"))) == 3
    assert "does not describe contig late" in caplog.text


def test_samples_are_chosen_in_the_order_given(tmp_path):
    path = write_vcf(
        tmp_path, "c 1 . G A . . . AD:X 1,0:p 2,0:q 3,0:r", samples=("a", "Atlantic", "c")
    )
    assert read_counts(path, samples=["c", "a"]) == [[[3, 0], [1, 0]]]
    assert read_counts(path, samples=["a"], exclude_samples=True) == [[[2, 0], [3, 0]]]
    output = rewrite(path, tmp_path / "out.vcf", reading={"samples": ["c", "a"]})
    assert "FORMAT\tc\ta\n" in output.read_text()
    assert [cell.split(":")[1:3] for cell in records_of(output)[0][9:]] == [
        ["3,0", "r"],
        ["1,0", "p"],
    ]
    with pytest.raises(PolygenoError, match=r"'atlantik' is not in .*did you mean 'Atlantic'"):
        VcfReader(path, samples=["atlantik"])
    with pytest.raises(OptionError, match="'a' is chosen 2 times"):
        VcfReader(path, samples=["a", "a"])
    with pytest.raises(OptionError, match="leaves none"):
        VcfReader(path, samples=["a", "Atlantic", "c"], exclude_samples=True)
