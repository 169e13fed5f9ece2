"""Regions: how they are spelled, and which records they give, with and without an index."""

import gzip
import os
import random
import subprocess
import sys

import pytest
from vcf_kit import AD_LINE, read_chunks, records_of, rewrite, vcf_text, write_vcf

from polygeno.core.errors import OptionError, PolygenoError
from polygeno.vcf.read.reader import VcfReader
from polygeno.vcf.read.stream.regions import Region, parse_regions, read_regions
from polygeno.vcf.write.destination import VcfDestination
from polygeno.vcf.write.sink import open_vcf

CONTIGS = ("chr1", "HLA-A*01:01", "chr3")
random.seed(5)
# Clusters far apart, with repeated positions, and deletions that reach over a region's edge.
PLACES = [
    (contig, position)
    for contig in CONTIGS
    for position in sorted(
        random.choice([1, 50_000, 3_000_000]) + random.randrange(40) for _ in range(60)
    )
]


@pytest.fixture(scope="module", params=["v", "z tbi", "z csi", "b csi", "b"])
def panel(request, tmp_path_factory):
    output_type, _, index = request.param.partition(" ")
    path = tmp_path_factory.mktemp("regions") / "panel"
    header = vcf_text(meta=[AD_LINE, *(f"##contig=<ID={contig}>" for contig in CONTIGS)])
    destination = VcfDestination(path, output_type=output_type, write_index=index or None)
    with open_vcf(destination, header) as sink:
        for number, (contig, position) in enumerate(PLACES):
            sink.write_text(f"{contig}\t{position}\t{number}\tGAAAA\tG\t.\t.\t.\tAD\t1,2\t3,4\n")
    return path


def numbers(path, regions, flank=0):
    """Each record's number, and whether it is in a region."""
    chunks = read_chunks(path, 7, flank, regions=regions)
    return [
        (int(c.ids(site)[0]), bool(c.in_region[site])) for c in chunks for site in range(len(c))
    ]


def test_spellings():
    assert parse_regions("a, b:5,c:5-,d:5-9,x:1:2-3,{x:1}") == [
        Region("a"),
        Region("b", 5, 5),
        Region("c", 5),
        Region("d", 5, 9),
        Region("x:1", 2, 3),
        Region("x:1"),
    ]
    assert parse_regions("a:1e+05-2.5e5,a:1k-1.001M") == [
        Region("a", 100_000, 250_000),
        Region("a", 1000, 1_001_000),
    ]
    for text in ("a", "c:5-", "d:5-9", "{x:1}"):
        assert str(parse_regions(text)[0]) == text


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "no region"), ("c:9-5", "ends before"), ("c:1,000-2,000", "commas separate regions")],
)
def test_bad_spellings(text, message):
    with pytest.raises(OptionError, match=message):
        parse_regions(text)


@pytest.mark.parametrize("span", ["", "abc", "1..5", "1.5", "1.23E+07-"])
def test_a_known_contig_with_a_bad_range_is_refused(panel, span):
    with (
        VcfReader(panel, regions=parse_regions(f"chr3,chr1:{span}")) as reader,
        pytest.raises(OptionError, match="is not a position or a range"),
    ):
        reader.survey()


def test_files_of_regions(tmp_path):
    (tmp_path / "r.txt").write_bytes(
        b"\xef\xbb\xbf#c\r\na\t5\r\nb 5 9\r\n\r\nc\r\nd:1-2\r\ne\t7\trs1\r\n"
    )
    assert read_regions(tmp_path / "r.txt") == [
        Region("a", 5, 5),
        Region("b", 5, 9),
        Region("c"),
        Region("d", 1, 2),
        Region("e", 7, 7),
    ]
    (tmp_path / "r.bed.gz").write_bytes(gzip.compress(b"track name=x\na\t0\t9\tgene\n"))
    assert read_regions(tmp_path / "r.bed.gz") == [Region("a", 1, 9)]


@pytest.mark.parametrize(
    "text",
    [
        '"CHROM"\t"start"\t"end"\n"a"\t100000\t250000\n',
        "a\t1e+05\t2.5e+05\n",
        "a, 100000.0, 250000.0,,\n,,\n",
        "Chr;From;To\na;100000;250000\n",
    ],
)
def test_regions_as_r_and_spreadsheets_save_them(tmp_path, text):
    (tmp_path / "r.txt").write_text(text)
    assert read_regions(tmp_path / "r.txt") == [Region("a", 100_000, 250_000)]


@pytest.mark.parametrize("line", ["a\t\t9", "\t5\t9", "a\t1.23E+07", "a 1.5", "a 9 5", "my title"])
def test_doubtful_regions_are_refused(tmp_path, line):
    (tmp_path / "r.txt").write_text(f"a 1\n{line}\n")
    with pytest.raises(PolygenoError, match=r"line 2: .* is not a contig, a start and an end"):
        read_regions(tmp_path / "r.txt")


def test_a_vcf_lists_sites_even_when_its_ids_are_numbers(tmp_path):
    sites = write_vcf(tmp_path, "a 5 900 G A . . .", samples=())
    assert read_regions(sites) == [Region("a", 5, 5)]


def test_one_misspelled_contig_is_warned_of(tmp_path, caplog):
    source = write_vcf(tmp_path, "chr1 5 . G A . . . AD 1,2 3,4")
    rewrite(source, tmp_path / "out.vcf", reading={"regions": parse_regions("chr1:1-9,Chr2")})
    assert "has no records in Chr2; its contigs start with chr1" in caplog.text


def test_an_index_keeps_the_order_of_the_records_and_not_of_the_header(tmp_path):
    header = vcf_text(meta=[AD_LINE, "##contig=<ID=a>", "##contig=<ID=b>"])
    with open_vcf(VcfDestination(tmp_path / "in.bcf", write_index="csi"), header) as sink:
        for number, contig in enumerate("bba"):
            sink.write_text(f"{contig}\t5\t{number}\tG\tA\t.\t.\t.\tAD\t1,2\t3,4\n")
    assert numbers(tmp_path / "in.bcf", parse_regions("a,b")) == [(0, True), (1, True), (2, True)]


@pytest.mark.parametrize("flank", [0, 1, 3, 25])
def test_random_regions_give_their_records_once_with_their_flanks(panel, flank):
    generator = random.Random(flank)
    for _ in range(15):
        regions = []
        for contig, position in generator.sample(PLACES, generator.randint(1, 5)):
            start = max(position + generator.randint(-2, 2), 1)
            regions.append(Region(contig, start, start + generator.choice([0, 3, 20, 100_000])))
        inside = {
            number
            for number, (contig, position) in enumerate(PLACES)
            if any(r.contig == contig and r.start <= position <= r.end for r in regions)
        }
        near = [
            number
            for number, (contig, _) in enumerate(PLACES)
            if any(abs(number - other) <= flank and PLACES[other][0] == contig for other in inside)
        ]
        assert numbers(panel, regions, flank) == [(number, number in inside) for number in near]


def test_a_contig_whose_name_looks_like_a_region(panel):
    assert [number for number, _ in numbers(panel, parse_regions("HLA-A*01:01"))] == [
        *range(60, 120)
    ]


def test_shards_with_flanks_add_up_to_the_whole(panel, tmp_path):
    whole = records_of(rewrite(panel, tmp_path / "whole.vcf"))
    shards = []
    for text in ("chr1:1-50020", "chr1:50021-", "chr3,HLA-A*01:01"):
        reading = {"regions": parse_regions(text)}
        shards += records_of(rewrite(panel, tmp_path / "part.vcf", 4, 3, flank=5, reading=reading))
    assert shards == whole


def test_an_empty_region_warns_and_gives_a_header(panel, tmp_path, caplog):
    output = rewrite(panel, tmp_path / "out.vcf", reading={"regions": [Region("1")]})
    assert records_of(output) == []
    assert "has no records in 1; its contigs start with chr1" in caplog.text


def test_an_old_index_is_not_trusted(tmp_path, caplog):
    source = write_vcf(tmp_path, "c 1 0 G A . . . AD 1,2 3,4")
    path = rewrite(source, tmp_path / "a.vcf.gz", write_index="tbi")
    (tmp_path / "a.vcf.gz.tbi").write_bytes(b"nonsense")
    with pytest.raises(PolygenoError, match="is not its index"):
        numbers(path, [Region("c")])
    os.utime(tmp_path / "a.vcf.gz.tbi", (0, 0))
    assert numbers(path, [Region("c")]) == [(0, True)]
    assert "is older than" in caplog.text


def test_options_can_be_checked_without_the_heavy_imports():
    code = (
        "import sys, polygeno.vcf.read.stream.regions, polygeno.files.output, polygeno.cli.failure;"
        "print({'numba', 'numpy', 'pysam'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("line", "region"),
    [
        ("Scf_1;HRSCAF=7\t5\t9", Region("Scf_1;HRSCAF=7", 5, 9)),
        ("Scf_1;HRSCAF=7 5 9", Region("Scf_1;HRSCAF=7", 5, 9)),
        (" Scf_1;HRSCAF=7 ,5,9", Region("Scf_1;HRSCAF=7", 5, 9)),
        ('"Scf_1;HRSCAF=7";5;9', Region("Scf_1;HRSCAF=7", 5, 9)),
        ("Scf_1;HRSCAF=7:5-9", Region("Scf_1;HRSCAF=7", 5, 9)),
        ("Scf_1;HRSCAF=7", Region("Scf_1;HRSCAF=7")),
        ("Scf;1;2\t5\t9", Region("Scf;1;2", 5, 9)),
        ("Scf;5;9;0,5", Region("Scf", 5, 9)),
        ("<ctg1>\t5", Region("<ctg1>", 5, 5)),
    ],
)
def test_a_semicolon_may_be_part_of_a_contigs_name(tmp_path, line, region):
    (tmp_path / "regions").write_text(line + "\n")
    assert read_regions(tmp_path / "regions") == [region]


@pytest.mark.parametrize("end", ["1 000", "1\u00a0000", "1'000"])
def test_an_end_with_its_thousands_set_apart_is_not_taken_for_an_id(tmp_path, end):
    (tmp_path / "regions").write_text(f"chr1;700;{end}\n", encoding="utf-8")
    with pytest.raises(PolygenoError, match="is not a contig, a start and an end"):
        read_regions(tmp_path / "regions")
