"""Sheets and lists in the forms that spreadsheets save and people type."""

import csv
import gzip
import io
import unicodedata

import numpy as np
import pytest

from polygeno.core.errors import PolygenoError
from polygeno.core.names import nearest
from polygeno.files.tables import format_row
from polygeno.samples import build_cohort, read_names

SAMPLES = ["Désirée", "007", "kid"]
SHEET = "sample,ploidy,mother,father\nDésirée,4,,\n007,2,,\nkid,3,Désirée,007\n"
SPACED = "sample ploidy mother father\nDésirée 4 0 0\n007 2 NA NA\nkid 3 Désirée 007\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "my sheet.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return save


def read(path, samples=SAMPLES):
    return build_cohort(samples, all_samples=samples, ploidy=None, sheet=path)


def test_kgds_pedigree_names_parents_by_individual(saved):
    sheet = "IndivID,seqID,FatherID,MotherID,Ploidy\n1,a,,,2\n2,b,,,2\n3,kid,2,1,2\n"
    cohort, _ = read(saved(sheet), ["a", "b", "kid"])
    assert (cohort.mother[2], cohort.father[2]) == (0, 1)


FORMS = {
    "comma": SHEET,
    "tab": SHEET.replace(",", "\t"),
    "semicolon": SHEET.replace(",", ";"),
    "padded": SHEET.replace(",", " ,\xa0"),
    "spaces": SPACED,
    "aligned": SPACED.replace(" ", "    ").replace("sample", "Sample ID"),
    "crlf": SHEET.replace("\n", "\r\n"),
    "cr": SHEET.replace("\n", "\r"),
    "bom": SHEET.encode("utf-8-sig"),
    "utf-16": SHEET.encode("utf-16"),
    "utf-16 big-endian": f"\ufeff{SHEET}".encode("utf-16-be"),
    "windows": SHEET.encode("cp1252"),
    "decomposed": unicodedata.normalize("NFD", SHEET),
    "gzip": gzip.compress(SHEET.encode()),
    "synonyms": "SIRE,Dam,Ploidy level,ID\n0,0,4,Désirée\nNA,.,2,007\n007,Désirée,,kid\n",
    "title": "Sample ploidy and pedigree, 2024,,,\n,,,\n" + SHEET,
    "sep hint": "sep=;\n" + SHEET.replace(",", ";"),
    "comments": "# trial 3\n#" + SHEET + "# kid2,3,,\n",
    "empty rows": SHEET.replace("\n", "\n\n,,,\n"),
    "empty column": "".join(f",{line},\n" for line in SHEET.splitlines()),
    "4x and 2.0": SHEET.replace(",4,", ",4X,").replace(",2,", ",2.0,").replace(",3,", ",triploid,"),
    "decimal comma": SHEET.replace(",", ";").replace(";4;", ";4,0;"),
    "quoted": SHEET.replace("kid", '"kid"').replace("\n007", '\n="007"'),
    "other heading": SHEET.replace("sample", "Probe"),
    "row names from R": SHEET.replace("sample", '""'),
    "repeated": SHEET + SHEET,
    "row numbers": "id,name,ploidy,dam,sire\n1,Désirée,4\n2,007,2\n3,kid,3,Désirée,007\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_cohort(saved, form):
    cohort, _ = read(saved(FORMS[form]))
    assert cohort.names == ("Désirée", "007", "kid")
    assert cohort.ploidy.tolist() == [4, 2, 3]
    assert (cohort.mother.tolist(), cohort.father.tolist()) == ([-1, -1, 0], [-1, -1, 1])


@pytest.mark.parametrize("delimiter", ["\t", ",", ";", " ", "   "])
@pytest.mark.parametrize("top", ["", "Plants of 2024\n"])
def test_two_columns_need_no_header(saved, delimiter, top):
    cohort, notes = read(saved(f"{top}Désirée,4\n007,2x\nkid,3\n".replace(",", delimiter)))
    assert cohort.ploidy.tolist() == [4, 2, 3]
    assert "read as sample and ploidy" in notes[0]


def test_ignored_columns_are_noted(saved):
    _, notes = read(saved("sample,ploidy,mothr\na,4,x\n"), ["a"])
    assert notes[0].endswith("ignored: mothr")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("sample,ploidy\n", "no rows"),
        ("sample,height\nkid,4\n", r"no column is headed ploidy.*found height"),
        ("kid,Désirée,007\n", "row 1: found no header"),
        ("kid,north\n007,south\n", "row 1: found no header"),
        (SHEET.replace("\n007", "\n7").replace(",007", ",0"), r"row 3: .*'7'.*mean '007'\?"),
        (SHEET.replace(",007", ",7"), r"row 4: parent '7'.*did you mean '007'"),
        (SHEET.replace(",4,", ",4.5,"), "row 2: ploidy '4.5' is not a whole number"),
        (SHEET.replace(",4,", ",0,"), "row 2: ploidy '0'"),
        (SHEET.replace(",4,", ",400,"), "row 2: ploidy '400'"),
        (SHEET.replace("kid", ""), "row 4: the sample has no name"),
        (SHEET.replace("\n007", '\n"007'), "row 3: .*quote left open"),
        (SHEET + "007,4,,\n", "row 5: .*described differently in .*row 3"),
        (SHEET + "007,4,0,0,0\n", "row 5: 5 cells under 4 headings"),
        (SPACED.replace("kid 3", "kid"), "row 4: .*which is empty"),
        ("sample,dam,mother\nkid,007,Désirée\n", "'dam' and 'mother' both give the mother"),
        ("sample,pop\nkid,north\n007,North\n", "row 3: population 'North' is written 'north'"),
        ("sample,individual\nkid,A\n007,a.\n", "row 3: individual 'a.' is written 'A'"),
        ("sample,blank\nkid,maybe\n", "row 2: blank is 'maybe'"),
        (b"PK\x03\x04....", "workbook; save it as CSV"),
        (bytes(range(256)), "not readable as text"),
        (gzip.compress(SHEET.encode())[:-12], "is truncated"),
    ],
)
def test_doubtful_sheets_are_refused_in_one_line(saved, content, message):
    with pytest.raises(PolygenoError, match=message) as caught:
        read(saved(content))
    assert "my sheet.csv" in str(caught.value)
    assert "\n" not in str(caught.value)


def test_a_sample_named_like_an_unknown_parent_is_ambiguous(saved):
    with pytest.raises(PolygenoError, match="unknown parent or the sample"):
        read(saved("sample,ploidy,mother\n0,4,\n1,4,0\n"), ["0", "1"])


@pytest.mark.parametrize(
    "content",
    [
        "Red Rock\n007\n",
        "Red Rock \r\n\r\n007\r\n007".encode("utf-16"),
        '# keep these\n"Red Rock",,\n007,,\n',
        "Kept in 2024\nSample\nRed Rock\n007\n",
        "ploidy;id\n4;Red Rock\n4;007\n",
        "Red Rock\t4\n007\t2\n",
        "Red Rock, 007",
    ],
)
@pytest.mark.parametrize("known", [(), ("007", "Red Rock", "other")])
def test_lists(saved, content, known):
    assert read_names(saved(content), known) == ["Red Rock", "007"]


def test_the_vcf_settles_doubtful_lists(saved):
    assert read_names(saved("id\na,b\n"), ["id", "a,b"]) == ["id", "a,b"]
    assert read_names(saved("a b c"), ["a", "b", "c"]) == ["a", "b", "c"]
    with pytest.raises(PolygenoError, match="names no samples"):
        read_names(saved("\n\n"))


def test_a_name_that_starts_like_a_heading(saved):
    names = ["Line 5", "Sample B"]
    assert read_names(saved("Line 5\nSample B\n")) == names
    assert read(saved("Line 5\t4\nSample B\t2\n"), names)[0].ploidy.tolist() == [4, 2]


def test_nearest():
    assert nearest("xushu 18", ["Xushu18S1-001", "Xushu18"]) == "; did you mean 'Xushu18'?"
    assert nearest("Atlantc", ["Atlantic", "Superior"]) == "; did you mean 'Atlantic'?"
    assert nearest("zzz", ["Atlantic"]) == ""


@pytest.mark.parametrize("delimiter", ["\t", ","])
def test_written_names_stay_text(delimiter):
    names = ['say "x"', "a\tb", "a,b", "two\nlines", "007"]
    numbers = [-1, np.float32(-0.5), 2**40, None, np.nan]
    line = format_row([*names, "=1+1", "-5", " @x", *numbers], delimiter)
    (cells,) = csv.reader(io.StringIO(line), delimiter=delimiter)
    assert cells == [*names, "'=1+1", "'-5", "' @x", "-1", "-0.5", str(2**40), "NA", "NA"]


def test_a_written_table_is_a_sheet(saved):
    names = ["=A1", 'b"c', "d#e"]
    table = format_row(["sample", "ploidy"]) + "".join(format_row([name, 4]) for name in names)
    assert read(saved(table), names)[0].names == tuple(names)
