"""The same reads give the same counts, whichever caller wrote them, and bad counts are named."""

import subprocess

import pytest
from input_forms import CALLERS, SITE, declare
from vcf_kit import (
    bcftools,
    counts_of,
    field_of,
    needs,
    read_chunks,
    read_counts,
    records_of,
    rewrite,
    write_vcf,
)

from polygeno.core.arrays import Status
from polygeno.core.errors import OptionError, PolygenoError
from polygeno.core.limits import MAX_ALLELES, MAX_DEPTH
from polygeno.vcf.read.reader import VcfReader
from polygeno.vcf.read.stream.regions import Region


@pytest.mark.parametrize("caller", CALLERS)
def test_each_callers_counts_are_found_and_come_out_as_ad(tmp_path, caller):
    meta, cells, source = CALLERS[caller]
    path = write_vcf(tmp_path, f"{SITE} {cells}", meta=meta)
    with VcfReader(path) as reader:
        assert counts_of(reader.parse(next(reader.batches()))) == [[[7, 3], [0, 12]]]
        assert reader.depth_source == f"FORMAT/{source}"
    once = rewrite(path, tmp_path / "once.vcf")
    assert field_of(records_of(once)[0], "AD") == ["7,3", "0,12"]
    assert records_of(rewrite(once, tmp_path / "twice.vcf")) == records_of(once)


@needs("bcftools")
@pytest.mark.parametrize("caller", CALLERS)
def test_bcftools_reads_the_output_for_each_caller(tmp_path, caller):
    meta, cells, _ = CALLERS[caller]
    output = rewrite(write_vcf(tmp_path, f"{SITE} {cells}", meta=meta), tmp_path / "out.bcf")
    assert bcftools("query", "-f", "[%AD ]", output) == "7,3 0,12 "


def test_ngsep_changes_field_at_its_indels(tmp_path):
    records = ["c 1 . t c,G . . . BSDP 0,2,3,4 .", "c 2 . TA T . . . BSDP:ADP 9,9,9,9:5,6 .:1,0"]
    with VcfReader(write_vcf(tmp_path, *records, meta=[])) as reader:
        chunk = reader.parse(next(reader.batches()))
        assert counts_of(chunk) == [[[4, 2, 3], [0, 0, 0]], [[5, 6], [1, 0]]]
        assert reader.depth_source == "FORMAT/BSDP and FORMAT/ADP"


@pytest.mark.parametrize(
    "choice",
    [
        "RO,AO",
        "AO",
        "ro+ao",
        "FORMAT/RO,FORMAT/AO",
        "X",
        "Y,AO",
        "DP,AO",
        "RO,DP",
        "DP,Z",
        "Y,DP",
        "total=T,alt=Z",
        "REF=Y, total=T",
        "alt=Z,ref=Y",
    ],
)
def test_the_field_can_be_chosen(tmp_path, choice):
    cells = "1,1:7:3:7,3:7:3:10:10 1,1:0:12:0,12:0:12:12:12"
    path = write_vcf(tmp_path, f"{SITE} AD:RO:AO:X:Y:Z:DP:T {cells}")
    assert read_counts(path, depth_field=choice) == [[[7, 3], [0, 12]]]


def test_a_chosen_field_must_exist_and_make_sense(tmp_path):
    path = write_vcf(tmp_path, f"{SITE} AD 1,1 1,1")
    with pytest.raises(PolygenoError, match="FORMAT holds AD and none of XD"):
        VcfReader(path, depth_field="XD")
    for choice in ("A,B,C", "total=A", "total=A,B", "ref=A,ref=B", "sum=A,alt=B"):
        with pytest.raises(OptionError, match="one tag such as AD"):
            VcfReader(path, depth_field=choice)


@pytest.mark.parametrize(
    ("record", "counts"),
    [
        ("G A . . . AD . .,.", [[0, 0], [0, 0]]),
        ("G A . . . GT:AD 0/0:0,0 ./.:", [[0, 0], [0, 0]]),
        ("G A . . . GT:DP:AD ./. 0/1:9:4,5", [[0, 0], [4, 5]]),
        ("G A . . . GT:DP 0/1:4 0/1:9", [[0, 0], [0, 0]]),
        ("G A . . . GT:AD 0|0|1:2,1 1:0,3", [[2, 1], [0, 3]]),
        ("G A,T . . . AD 5,3,. .,.", [[5, 3, 0], [0, 0, 0]]),
        ("G . . . . AD 5 6", [[5], [6]]),
        ("G . . . . AD 5,0 6,0", [[5], [6]]),
        ("G . . . . RO:AO 5:. 6:0", [[5], [6]]),
        ("G . . . . GT:RD:AD 0/0:5:0 0/0:6:0", [[5], [6]]),
        ("G A,* . . . AD 1,2,3 4,5,6", [[1, 2, 3], [4, 5, 6]]),
        ("G A,<*> . . . AD 1,2,0 4,5,0", [[1, 2, 0], [4, 5, 0]]),
        ("G <NON_REF> . . . AD 1,0 4,1", [[1, 0], [4, 1]]),
        ("G A,<*> . . . CATG 9,2,9,1 .", [[1, 2, 0], [0, 0, 0]]),
        ("gtt g,GT . . . RO:AO 1:2,3 4:5,6", [[1, 2, 3], [4, 5, 6]]),
        ("G A . . . AD:DP .,3:10 .,0:9", [[7, 3], [9, 0]]),
        ("G A,T . . . AD:DP .,3,.:10 4,.,2:9", [[7, 3, 0], [4, 0, 2]]),
        ("G A . . . AD:DP .,3:. .,5:4", [[0, 0], [0, 0]]),
        ("G A . . . RO:AO .:3 4:.", [[0, 0], [4, 0]]),
        ("G A . . . AD:RO:AO .:1:2 .,.:3:4", [[1, 2], [3, 4]]),
        ("G A,T . . . NR:NV 9,10:2,3 8:0,8", [[5, 2, 3], [0, 0, 8]]),
        ("G A . . . NR:NV 9:. .:3", [[0, 0], [0, 0]]),
        ("G . . . . NR:NV 9:0 4:.", [[9], [4]]),
        ("G A,<*> . . . DP:RO 9:2 .:3", [[2, 7, 0], [0, 0, 0]]),
        ("G A,<*> . . . DP4 1,2,3,4 .", [[3, 7, 0], [0, 0, 0]]),
        ("G A,T . . . ADF:ADR 1,2,3:4,5,6 1,.,0:2,.,.", [[5, 7, 9], [3, 0, 0]]),
        ("G A,C,T . . . LAA:LAD 3,1:5,6,7 2:8,9", [[5, 7, 0, 6], [8, 0, 9, 0]]),
        ("G A,C . . . GT:LAA:LAD 0/0::30 0/0:.:20", [[30, 0, 0], [20, 0, 0]]),
        (f"G A . . . AD 1000000,007 {MAX_DEPTH},0", [[1_000_000, 7], [MAX_DEPTH, 0]]),
    ],
)
def test_forms_of_record(tmp_path, record, counts):
    path = write_vcf(tmp_path, f"{SITE} AD 1,2 3,4", f"c 5 . {record}", meta=[])
    [chunk] = read_chunks(path)
    assert counts_of(chunk) == [[[1, 2], [3, 4]], counts]
    assert not chunk.status.any()


BAD_CELLS = [
    ("AD", "1,2", "-3,4", "has AD=-3,4, but reads are counted in whole numbers"),
    ("AD", "1,2", "1.5,2", "has AD=1.5,2, but"),
    ("AD", "1,2", "NA", "has AD=NA"),
    ("AD", "1,2", "3,", "has AD=3,"),
    ("AD", "1,2", ".5,1", "has AD=.5,1"),
    ("AD", "1,2", "3", "has AD=3, which is not one count for each of 2 alleles"),
    ("DP:AD", "3:1,2", "9:3", "has AD=3, which"),
    ("AD", "1,2", "1,2,0", "has AD=1,2,0, which"),
    ("RO:AO", "1:2", "3:4,5", "has RO=3 and AO=4,5, which"),
    ("BSDP", "2,0,1,0", "1,2,3", "each of 4 bases"),
    ("AD", "1,2", "3,4:7", "has '3,4:7', which is more fields than AD"),
    ("NR:NV", "3:2", "3:4", "has NR=3 and NV=4, which is more reads than its total"),
    ("DP:RA", "3:1", "3:4", "more reads than its total"),
    ("DP4", "1,0,1,1", "1,2", "each of 2 alleles on 2 strands"),
    ("ADF:ADR", "1,1:0,1", "1,1:4", "has ADF=1,1 and ADR=4"),
    ("LAA:LAD", "1:1,2", "2:1,2", "local alleles are distinct numbers of ALT alleles"),
    ("LAA:LAD", "1:1,2", "0:1,2", "local alleles are distinct numbers of ALT alleles"),
    ("LAA:LAD", "1:1,2", ".:1,2", "each of REF and the local alleles"),
]


@pytest.mark.parametrize(("keys", "good", "bad", "problem"), BAD_CELLS)
def test_a_bad_cell_is_blanked_and_never_guessed_at(tmp_path, keys, good, bad, problem):
    path = write_vcf(tmp_path, f"{SITE} {keys} {good} {bad}", f"{SITE} {keys} . {bad}")
    [chunk] = read_chunks(path)
    assert chunk.status.tolist() == [0, Status.BAD_DEPTH]
    assert counts_of(chunk) == [[[1, 2], [0, 0]], [[0, 0], [0, 0]]]
    assert chunk.problems[1].startswith("sample b") and problem in chunk.problems[1]
    once = rewrite(path, tmp_path / "once.vcf")
    assert [record[6] for record in records_of(once)] == ["PASS", "BadDepth"]
    assert field_of(records_of(once)[0], "AD") == ["1,2", "."]
    as_bcf = rewrite(once, tmp_path / "twice.bcf")
    assert records_of(rewrite(as_bcf, tmp_path / "thrice.vcf")) == records_of(once)


@pytest.mark.parametrize(
    ("record", "problem"),
    [
        ("GA G . . . CATG 1,2,3,4 .", "counts single bases"),
        ("G A,T . . . DP4 1,2,3,4 .", "counts all ALT alleles as one"),
        ("G A,T . . . DP:RA 5,1 .", "counts all ALT alleles as one"),
    ],
)
def test_counts_that_cannot_tell_the_alleles_apart(tmp_path, record, problem):
    [chunk] = read_chunks(write_vcf(tmp_path, f"c 1 . {record}"))
    assert problem in chunk.problems[0]


def test_what_ad_holds_is_settled_for_the_whole_file(tmp_path):
    """One short record is malformed, not another layout, even where a region holds no other."""
    records = [f"c {n} . G A . . . AD:DP 7,3:10 0,12:12" for n in (1, 2)]
    path = write_vcf(tmp_path, *records, "c 3 . G A . . . AD:DP 10:10 9:9", meta=[])
    [chunk] = read_chunks(path, regions=[Region("c", 3)])
    assert chunk.status.tolist() == [Status.BAD_DEPTH]


def test_local_fields_that_follow_the_old_genotypes_are_dropped(tmp_path):
    meta = [declare("LAD", "LR"), declare("LPL", "."), declare("LXG", "LG"), declare("LEC", "LA")]
    record = f"{SITE} LGT:LAA:LAD:LPL:LXG:LEC 0/1:1:7,3:9,0,9:1,2,3:1 0/0::5:0:1:"
    [written] = records_of(rewrite(write_vcf(tmp_path, record, meta=meta), tmp_path / "out.vcf"))
    assert written[8] == "GT:LAA:LAD:AD:GP:DS:GQ"
    assert field_of(written, "AD") == ["7,3", "5,0"]


@needs("bcftools")
def test_local_alleles_as_bcftools_merges_them(tmp_path):
    meta = ["##contig=<ID=c>", declare("GT", 1, "String"), declare("AD", "R"), declare("PL", "G")]
    cells = {"A": "0/1:7,3:9,0,9", "C": "1/1:0,12:9,9,0", "T": "0/1:5,6:9,0,9"}
    for alt, cell in cells.items():
        record = f"c 5 . G {alt} . . . GT:AD:PL {cell}"
        write_vcf(tmp_path, record, name=f"{alt}.vcf", meta=meta, samples=[alt])
    files = [tmp_path / f"{alt}.vcf" for alt in cells]
    merge = ["bcftools", "merge", "--no-index", "-L1", "-o", tmp_path / "merged.vcf"]
    subprocess.run([*merge, *files], check=True)
    assert "LAD" in records_of(tmp_path / "merged.vcf")[0][8]
    assert read_counts(tmp_path / "merged.vcf") == [[[7, 3, 0, 0], [0, 0, 12, 0], [5, 0, 0, 6]]]


def test_bad_counts_of_a_sample_that_is_left_out_do_not_matter(tmp_path):
    assert read_counts(write_vcf(tmp_path, f"{SITE} AD -1 3,4"), samples=["b"]) == [[[3, 4]]]


def test_limits_are_refused_by_name(tmp_path):
    with pytest.raises(PolygenoError, match=r"line 4 \(c:5\): sample b .* limit is 1,000,000,000"):
        read_counts(write_vcf(tmp_path, f"{SITE} AD 1,2 {'9' * 30},0"))
    alts = ",".join("A" * length for length in range(1, MAX_ALLELES + 1))
    with pytest.raises(PolygenoError, match="256 alleles, but the limit is 255"):
        read_counts(write_vcf(tmp_path, f"c 5 . G {alts} . . . AD . ."))
    with pytest.raises(PolygenoError, match="200,001 samples, but the limit is 200,000"):
        VcfReader(write_vcf(tmp_path, samples=[f"s{index}" for index in range(200_001)]))


def test_a_file_without_depths_or_samples_is_refused_unless_none_are_needed(tmp_path):
    path = write_vcf(tmp_path, f"{SITE} GT:DP 0/1:3 0/0:4")
    with pytest.raises(PolygenoError, match="no allele depths: FORMAT holds GT:DP"):
        VcfReader(path).learning_sample(10)
    assert read_chunks(path, need_depths=False)[0].alt_dosages().tolist() == [[1, 0]]
    path = write_vcf(tmp_path, "c 5 x;y g a . . XAF=1;AF=0.25,0.5", f"{SITE}", samples=())
    with pytest.raises(PolygenoError, match="has no samples"):
        VcfReader(path)
    [chunk] = read_chunks(path, need_depths=False)
    assert chunk.info_values("AF").tolist() == pytest.approx([0.25, float("nan")], nan_ok=True)
    assert (chunk.alleles(0), chunk.ids(0), chunk.ids(1)) == (("G", "A"), ("x", "y"), ())
    assert chunk.format_values("DS", 1).shape == (2, 0, 1)
