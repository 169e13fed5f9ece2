"""Dosages and phased parents become a VCF of GT alone."""

import gzip

import pytest
from command_kit import invoke, records_in
from public_data import PUBLIC_DATA, needs_public_data

from polygeno.core.errors import PolygenoError

PARENTS = (
    "marker,chromosome,position,bp,P1,P2\nm2,c,1.5,90,0|1|1|0,NA\nm1,c,0.0,7,1|1|1|0,0|0|0|0\n"
)


def run(folder, table, *options):
    (folder / "table.csv").write_text(table)
    records = records_in(invoke("import", folder / "table.csv", *options).stdout)
    return [" ".join(record[:3] + record[8:]) for record in records]


@pytest.mark.parametrize(
    "table",
    [
        PARENTS,
        PARENTS.replace("|1", "|2").replace(",1|", ",2|").replace("|0", "|1").replace(",0|", ",1|"),
    ],
)
def test_phased_parents_in_either_numbering(tmp_path, table, caplog):
    assert run(tmp_path, table) == ["c 7 m1 GT 1|1|1|0 0|0|0|0", "c 90 m2 GT 0|1|1|0 ./././."]
    assert not caplog.text


def alleles_and_cells(folder, table, *options):
    (folder / "table.csv").write_text(table)
    records = records_in(invoke("import", folder / "table.csv", *options).stdout)
    return [" ".join(record[3:5] + record[9:]) for record in records]


def test_a_tables_own_bases_are_kept_and_a_maps_turn_its_calls(tmp_path, caplog):
    table = "Marker,REF,ALT,a,b\nm1,A,G,1,0|1|1|1\nm2,c,t,1,NA\nm3,NA,,4,0\n"
    rest = ["C T 0/0/0/1 ./././.", "N <ALT> 1/1/1/1 0/0/0/0"]
    assert alleles_and_cells(tmp_path, table) == ["A G 0/0/0/1 0|1|1|1", *rest]
    (tmp_path / "map.csv").write_text(
        "marker,chrom,pos,ref,alt\nm1,c,1,G,A\nm2,c,2,C,T\nm3,c,3,,\n"
    )
    turned = alleles_and_cells(tmp_path, table, "--map", tmp_path / "map.csv")
    assert turned == ["G A 0/1/1/1 1|0|0|0", *rest]
    assert not caplog.text


def test_bases_beside_counts_and_samples_named_like_them(tmp_path):
    assert alleles_and_cells(tmp_path, "marker,ref,alt,a\nm1,A,G,12|3\n") == ["A G 12,3"]
    (tmp_path / "total.csv").write_text("marker,a\nm1,15\n")
    pair = "marker,ref,alt,a\nm1,A,G,12\n", tmp_path / "total.csv"
    assert alleles_and_cells(tmp_path, *pair) == ["A G 12,3"]
    found = alleles_and_cells(tmp_path, "marker,Ref,Alt\nm1,0,2\n", "--ploidy", 2)
    assert found == ["N <ALT> 0/0 1/1"]


@pytest.mark.parametrize(
    "table", ["marker,a,b,Notes\nm1,0,3.0,\nm2,NA,1,odd\n", "sample\tm1\tm2\na\t0\t\nb\t3\t1\n"]
)
def test_dosages_either_way_up(tmp_path, table):
    assert run(tmp_path, table, "--ploidy", 3) == [
        "unplaced 1 m1 GT 0/0/0 1/1/1",
        "unplaced 2 m2 GT ././. 0/0/1",
    ]


def test_phased_diploids_beside_their_offsprings_dosages(tmp_path):
    table = "marker,chromosome,position,P1,child\nm1,c,7,2|1,2\n"
    assert run(tmp_path, table, "--ploidy", 2) == ["c 7 m1 GT 1|0 1/1"]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("marker,a,b\nm1,0,3\n", [], "one of dosages needs --ploidy"),
        ("marker,a,b\nm1,0,5\n", ["--ploidy", 4], "row 2: '5' under 'b' is neither a dosage"),
        ("marker,a,b\nm1,0,1.7\n", ["--ploidy", 4], "'1.7' under 'b' is neither a dosage"),
        (",a,b\nx,0,1\n", ["--ploidy", 4], "give --rows"),
        (PARENTS.replace("m1", "m2"), [], "row 3: m2 is given a second place"),
        (PARENTS.replace("NA", "0|1"), [], "nor 4 alleles"),
        (PARENTS.replace("NA", "2|1|1|1"), [], "has the alleles 0, 1 and 2"),
        ("marker,a,b\nm1,1|2,2|2\n", [], "if these are calls, give --ploidy"),
        ("AlleleID,a\nm|Ref,1\nm|Alt,2\n", ["--ploidy", 4], "for reads, give it to `fit`"),
    ],
)
def test_refusals(tmp_path, table, options, message):
    with pytest.raises(PolygenoError, match=message):
        run(tmp_path, table, *options)


@needs_public_data
def test_published_parents():
    folder = PUBLIC_DATA / "programme"
    found = records_in(invoke("import", folder / "potato_parents.csv").stdout)
    known = records_in(gzip.decompress((folder / "potato_parents.vcf.gz").read_bytes()).decode())
    assert [r[:3] + r[8:] for r in found] == [r[:3] + r[8:] for r in known[:200]]
