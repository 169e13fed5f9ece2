"""What the records and the header say, and that other programs take them."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pysam
import pytest
from vcf_kit import (
    AD_LINE,
    bcftools,
    field_of,
    genotypes_in_order,
    needs,
    read_chunks,
    records_of,
    rewrite,
    toy_calls,
    write_vcf,
)

from polygeno.core.arrays import UNKNOWN, Status
from polygeno.core.errors import OptionError, PolygenoError
from polygeno.run.outputs.fields import OPTIONAL_FIELDS
from polygeno.vcf.fields import COMMON_FIELDS, STATUS_FILTERS
from polygeno.vcf.read.reader import VcfReader
from polygeno.vcf.read.stream.regions import Region
from polygeno.vcf.write.destination import VcfDestination
from polygeno.vcf.write.writer import open_writer

NAN = np.nan
SITE = "c 5 . G A . . . AD 30,10 0,0"
UNRULY_META = [
    "##FILTER=All filters passed",
    "##a line with no key",
    '##tool=<ID=x,Options="say "hello", twice">',
    '##INFO=<ID=DP,Number=1,Type=Integer,Description="The "raw" depth">',
    '##INFO=<ID=DP,Number=1,Type=Float,Description="again">',
    '##INFO=<ID=EPP,Number=1,Type=Integer,Description="really a float">',
    '##INFO=<ID=MQ,Number=1,Type=float,Description="sometimes text">',
    '##INFO=<ID=BIAS,Number=1,Type=String,Description="another meaning">',
    '##INFO=<ID=PE,Number=1,Type=Integer,Description="Paired ends">',
    '##INFO=<ID=OD,Number=0,Type=Flag,Description="another meaning">',
    '##FORMAT=<ID=DS,Number=1,Type=String,Description="another meaning">',
    '##FORMAT=<ID=GQ,Number=1,Type=Float,Description="another type">',
    '##FORMAT=<ID=PL,Number=3,Type=Integer,Description="stale">',
    '##FORMAT=<ID=XG,Number=G,Type=Float,Description="stale too">',
    "##FORMAT=<ID=DP, Number=1, Type=Integer>",
    "##contig=<ID=c,length=unknown>",
]
UNRULY_RECORDS = [
    "c 1 . G A 9 q10 DP=4;EPP=1.5;MQ=high;BIAS=x;OD;PE=3;MLEAC=1 GT:AD:DS:GQ:PL:XG:PS:DP "
    "0|1:9,9:x:1.5:0,1,2:1,2,3:7:18 ./.",
    "d 1 . G A NA . FLAG;NEW=a,b;; AD:NOTE:DP 9,0:text:2.5 9,0::",
]


def test_a_whole_record(tmp_path):
    def amend(calls):
        calls.probabilities[:, 0] = [0.00004, 0.90006, 0.0999, 0, 1e-30]
        calls.dosage[1, 0], calls.quality[0, 0] = 1.0996, 10
        calls.info |= {
            "AC": np.array([3.0, 1]),
            "LL": np.array([-12345.678]),
            "OD": np.array([NAN]),
        }
        calls.per_sample["OP"] = np.array([[[0.25], [NAN]]], np.float32)

    output = rewrite(write_vcf(tmp_path, SITE), tmp_path / "out.vcf", amend=amend)
    assert " ".join(records_of(output)[0]) == (
        "c 5 . G A . PASS AF=0.25;AC=1;LL=-12345.68 GT:AD:GP:DS:GQ:OP "
        "0/0/0/1:30,10:0,0.9001,0.0999,0,0:1.1:10:0.25 ./././.:0,0:.:.:.:."
    )
    assert output.read_text().startswith("##fileformat=VCFv4.3\n")


def test_optional_fields(tmp_path):
    def amend(calls):
        calls.info = {
            "PDS": np.array([[1, NAN, 4]]),
            "PAIRING": np.array([[0.5, 0.5, NAN, 1]]),
            "SEGP": np.array([1e-200]),
            "MODE": np.array([1.0]),
            "ALLELEERR": np.array([0.001, 2e-5]),
        }
        calls.labels["MODE"] = ("4", "2;2")
        calls.per_sample["SDS"] = np.array([[[1, 0.125], [NAN, NAN]]], np.float32)
        calls.filters["HighPMIS"] = np.array([True])
        calls.site_quality = np.array([31.416])

    tags = {"PDS", "PAIRING", "SEGP", "MODE", "ALLELEERR", "SDS", "HighPMIS"}
    output = rewrite(write_vcf(tmp_path, SITE), tmp_path / "out.vcf", amend=amend, tags=tags)
    [record] = records_of(output)
    info = "PDS=1,.,4;SEGP=0;PAIRING=0.5,0.5,1;MODE=2%3B2;ALLELEERR=0.001,2e-05"
    assert record[5:8] == ["31.42", "HighPMIS", info]
    assert field_of(record, "SDS") == ["1,0.125", "."]

    again = rewrite(output, tmp_path / "again.vcf")
    assert records_of(again)[0][6:9] == ["PASS", "AF=0.25", "GT:AD:GP:DS:GQ"]
    assert not any(f"ID={tag}," in again.read_text() for tag in tags)


def test_the_table_is_whole():
    fields = COMMON_FIELDS + OPTIONAL_FIELDS
    assert len({(field.kind, field.id) for field in fields}) == len(fields)
    assert set(STATUS_FILTERS) == set(Status) - {Status.FITTED}


@pytest.mark.parametrize("ploidy", [(1, 2), (4, 3), (6, 6)])
@pytest.mark.parametrize("depths", ["20,0,40,0", "20,40,0,0", "0,20,0,40", "9,9,9,9", "9,0,0,0"])
def test_genotypes_are_spread_over_every_listed_allele(tmp_path, ploidy, depths):
    path = write_vcf(tmp_path, f"c 1 . G A,T,<*> . . . AD {depths} {depths}")
    calls = toy_calls(read_chunks(path)[0], ploidy)
    [record] = records_of(rewrite(path, tmp_path / "out.vcf", ploidy))
    for sample, copies in enumerate(ploidy):
        modelled = genotypes_in_order(copies, np.flatnonzero(calls.used).tolist())
        posterior = dict(zip(modelled, calls.probabilities[:, sample], strict=False))
        expected = [posterior.get(g, 0) for g in genotypes_in_order(copies, range(4))]
        found = [float(text) for text in field_of(record, "GP")[sample].split(",")]
        assert found == pytest.approx(expected, abs=5.1e-5)
        assert field_of(record, "GT")[sample] == "/".join(
            map(str, modelled[calls.genotype[0, sample]])
        )
        dosages = [float(text) for text in field_of(record, "DS")[sample].split(",")]
        assert dosages == pytest.approx(np.nan_to_num(calls.dosage[1:, sample]), abs=5.1e-4)


def test_many_listed_alleles_cost_only_gp(tmp_path):
    alts = ",".join("A" * length for length in range(1, 255))
    path = write_vcf(tmp_path, f"c 1 . G {alts} . . . AD {'0,' * 254}900 .")
    [record] = records_of(rewrite(path, tmp_path / "out.vcf", 64))
    assert field_of(record, "GT")[0] == "/".join(["254"] * 64)
    assert field_of(record, "GP") == [".", "."]


def test_no_alt_no_reads_and_doubtful_calls(tmp_path):
    def amend(calls):
        calls.genotype[2, 0] = UNKNOWN

    records = ["c 1 . G . . . . AD 9 5,0", "c 2 . G A . PASS . AD . 0,0", SITE]
    output = rewrite(write_vcf(tmp_path, *records), tmp_path / "out.vcf", (2, 3), amend=amend)
    no_alt, no_reads, doubtful = records_of(output)
    assert no_alt[6:] == ["PASS", ".", "GT:AD:GP:DS:GQ", "0/0:9:1:.:99", "0/0/0:5:1:.:99"]
    assert no_reads[6:] == ["NoReads", ".", "GT:AD:GP:DS:GQ", "./.:.:.:.:.", "././.:0,0:.:.:."]
    assert doubtful[9].startswith("./.:30,10:0,1,0:1:")


def test_input_fields_are_kept_unless_stale_or_ours(tmp_path, caplog):
    output = rewrite(write_vcf(tmp_path, *UNRULY_RECORDS, meta=UNRULY_META), tmp_path / "out.vcf")
    first, second = records_of(output)
    assert first[5:9] == ["9", "q10", "DP=4;EPP=1.5;MQ=high;PE=3;AF=0.5", "GT:AD:DP:GP:DS:GQ"]
    assert field_of(first, "DP") == ["18", "."]
    assert second[5:8] == [".", "PASS", "FLAG;NEW=a,b;AF=0"]
    assert (field_of(second, "NOTE"), field_of(second, "DP")) == (["text", "."], [".", "."])
    assert "FORMAT/DP has values that are not of its declared type, first at d:1" in caplog.text
    with pysam.VariantFile(output) as file:
        types = {tag: file.header.info[tag].type for tag in ("DP", "EPP", "MQ", "BIAS", "FLAG")}
        assert list(types.values()) == ["Integer", "Float", "String", "Float", "Flag"]
        assert not {"PL", "XG", "PS"} & set(file.header.formats)
    assert rewrite(output, tmp_path / "again.vcf").read_text() == output.read_text()


@needs("bcftools")
def test_bcftools_reads_every_type_of_an_unruly_file_without_a_warning(tmp_path):
    path = write_vcf(tmp_path, *UNRULY_RECORDS, meta=UNRULY_META)
    provenance = [("polygenoCommand", 'fit "a\tb"\n#CHROM \\ \udcff'), ("polygenoNote", "<not=1")]
    views = set()
    for output_type in "vzub":
        output = rewrite(path, tmp_path / "out", output_type=output_type, provenance=provenance)
        assert '##polygenoCommand=fit "a\\tb"\\n#CHROM \\ \\udcff\n' in bcftools(
            "view", "-h", output
        )
        views.add(bcftools("view", "-H", output))
    assert len(views) == 1


def test_names_that_no_header_can_hold(tmp_path, caplog):
    meta = [AD_LINE, '##FILTER=<ID=QD<2,Description="Weak">']
    path = write_vcf(tmp_path, "c 1 . G A . QD<2 a,b=1 AD 1,2 3,4", meta=meta)
    with pysam.VariantFile(rewrite(path, tmp_path / "o.bcf")) as file:
        record = next(file)
        assert (record.filter["QD_lt_2"].description, record.info["a_b"]) == ("Weak", ("1",))
    assert "'QD<2' is not a legal name, and becomes 'QD_lt_2'" in caplog.text
    with pytest.raises(PolygenoError, match="cannot hold this contig's name"):
        rewrite(write_vcf(tmp_path, "c," + SITE), tmp_path / "o.vcf")


def test_provenance_replaces_that_of_an_earlier_run(tmp_path):
    path = write_vcf(tmp_path, SITE, meta=[AD_LINE, "##polygenoOld=1", "##source=caller"])
    with VcfReader(rewrite(path, tmp_path / "o.bcf", provenance=[("polygenoNew", "2")])) as reader:
        assert reader.header.meta == [("source", "caller"), ("polygenoNew", "2")]


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("o.vcf", b"##file"),
        ("o.vcf.gz", b"\x1f\x8b"),
        ("o.BGZ", b"\x1f\x8b"),
        ("o.bcf", b"\x1f\x8b"),
    ],
)
def test_the_suffix_sets_the_type(tmp_path, name, start):
    output = rewrite(write_vcf(tmp_path, SITE), tmp_path / name)
    assert output.read_bytes().startswith(start)
    with pysam.VariantFile(output) as file:
        assert file.is_bcf == name.endswith("bcf")
        assert next(file).samples["a"]["GT"] == (0, 0, 0, 1)


@pytest.mark.parametrize("name", ["o.vcf.gz", "o.bcf"])
def test_threads_and_chunk_sizes_change_nothing(tmp_path, name):
    path = write_vcf(tmp_path, *(f"c{n // 9} {n} . G A . . . AD {n},7 3,{n}" for n in range(1, 90)))
    with VcfReader(path) as reader, open_writer(VcfDestination(tmp_path / name), reader) as writer:

        def encode(batch):
            chunk = reader.parse(batch)
            return writer.encode(chunk, toy_calls(chunk))

        with ThreadPoolExecutor(3) as pool:
            for encoded in pool.map(encode, reader.batches(4)):
                writer.write(encoded)
    with (
        pysam.VariantFile(tmp_path / name) as found,
        pysam.VariantFile(rewrite(path, tmp_path / "p.vcf")) as plain,
    ):
        assert list(map(str, found)) == list(map(str, plain))


@pytest.mark.parametrize(("name", "position"), [("o.vcf.gz", 5 * 10**9), ("o.bcf", 830_000_000)])
def test_positions_past_tbis_reach(tmp_path, name, position):
    path = write_vcf(tmp_path, SITE, SITE.replace("5", str(position), 1))
    output = rewrite(path, tmp_path / name, write_index="csi")
    [chunk] = read_chunks(output, regions=[Region("c", position)])
    assert chunk.positions.tolist() == [position]
    with pytest.raises(PolygenoError, match="past TBI's; ask for csi"):
        rewrite(path, tmp_path / "other.vcf.gz", write_index="tbi")


def test_what_cannot_be_stored_or_indexed_is_refused_before_any_work(tmp_path):
    path = write_vcf(tmp_path, SITE.replace("5", str(2**31), 1), SITE)
    with pytest.raises(PolygenoError, match="past BCF's"):
        rewrite(path, tmp_path / "o.bcf")
    with pytest.raises(PolygenoError, match=r"line 5 \(c:5\): out of order"):
        rewrite(path, tmp_path / "o.vcf.gz", write_index="csi")
    for target, index in [(None, "csi"), (tmp_path / "o.vcf", "csi"), (tmp_path / "o.bcf", "tbi")]:
        with pytest.raises(OptionError):
            VcfDestination(target, write_index=index)
    with pytest.raises(OptionError, match="also an input"):
        rewrite(path, path)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["o.vcf.gz", "o.bcf"])
def test_a_file_without_records(tmp_path, name):
    assert read_chunks(rewrite(write_vcf(tmp_path), tmp_path / name, write_index="csi")) == []


def test_a_hundred_thousand_contigs(tmp_path):
    meta = [AD_LINE, *(f"##contig=<ID=s{n},length=900>" for n in range(100_000))]
    path = write_vcf(tmp_path, *(f"s{n}{SITE[1:]}" for n in (7, 99_999, 100_000)), meta=meta)
    with pysam.VariantFile(rewrite(path, tmp_path / "o.bcf", max_sites=1)) as file:
        assert [record.contig for record in file] == ["s7", "s99999", "s100000"]


def test_calls_are_read_back(tmp_path):
    path = write_vcf(tmp_path, SITE, "c 6 . G A,T . low . AD 0,20,20 0,0,30")
    [chunk] = read_chunks(rewrite(path, tmp_path / "o.bcf", (4, 3)))
    assert chunk.alt_dosages().tolist() == [[1, UNKNOWN], [4, 3]]
    assert chunk.called_ploidy().tolist() == [[4, 3], [4, 3]]
    expected = [[[1, NAN], [NAN, NAN]], [[2, 2], [0, 3]]]
    np.testing.assert_allclose(chunk.format_values("DS", 2), expected, atol=0.2)
    assert np.isnan(chunk.format_values("absent", 1)).all()
    assert (chunk.filters(0), chunk.filters(1), chunk.describe(1)) == (("PASS",), ("low",), "c:6")


@pytest.mark.parametrize("name", ["o.vcf.gz", "o.bcf"])
def test_contigs_of_an_assembly_file_keep_their_brackets(tmp_path, name):
    meta = [AD_LINE, "##contig=<ID=<ctg1>,length=900>"]
    path = write_vcf(tmp_path, f"<ctg1>{SITE[1:]}", f"<2*>{SITE[1:]}", meta=meta)
    output = rewrite(path, tmp_path / name, write_index="csi")
    with pysam.VariantFile(output) as file:
        assert {c.name: c.length for c in file.header.contigs.values()} == {
            "<ctg1>": 900,
            "<2*>": None,
        }
    [chunk] = read_chunks(output, regions=[Region("<2*>")])
    assert chunk.contigs == ["<2*>"]
