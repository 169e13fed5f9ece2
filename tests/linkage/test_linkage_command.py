import pytest
from linkage_kit import (
    TEST_DATA,
    cells_of,
    fit,
    info_of,
    invoke,
    read_rows,
    score,
    simulate,
    true_dosages,
    write_rows,
)

from polygeno.core.errors import PolygenoError
from polygeno.linkage import tuning
from polygeno.linkage.segments import Spacing
from polygeno.run import pipeline

TETRAPLOID = ("--ploidy", 4, "--model", "hw")


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    options = (
        "--ploidy 4 --samples 100 --sites 150 --linked --morgans 0.15 --depth 12 --missing 0.1"
    )
    return simulate(tmp_path_factory.mktemp("panel"), options)


def test_a_panel_gets_fewer_wrong_calls_honest_probabilities_and_better_imputation(panel, tmp_path):
    reads, truth = panel
    plain, linked = (fit(tmp_path, reads, *TETRAPLOID, "--impute", *o) for o in ([], ["--linkage"]))
    found = score(linked, truth)
    assert found.error < 0.5 * score(plain, truth).error
    assert 0.9 < found.predicted / found.error < 1.25
    imputed, before = (score(calls, truth, with_reads=False) for calls in (linked, plain))
    assert imputed.rmse < 0.6 * before.rmse


def test_many_samples_are_fitted_in_groups(panel, tmp_path, monkeypatch):
    reads, truth = panel
    monkeypatch.setattr("polygeno.linkage.haplotypes.tuning.LARGEST_GROUP", 200)
    plain, linked = (
        score(fit(tmp_path, reads, *TETRAPLOID, *o), truth) for o in ([], ["--linkage"])
    )
    assert linked.error < 0.7 * plain.error


def test_a_cross_gets_fewer_wrong_calls_and_keeps_its_fields(tmp_path):
    truth_path, options = TEST_DATA / "cross.truth.tsv.gz", ("--ploidy", 4, "--parents", "P1,P2")
    plain, linked = (
        fit(tmp_path, TEST_DATA / "cross.vcf.gz", *options, *o) for o in ([], ["--linkage"])
    )
    assert score(linked, truth_path).error < 0.6 * score(plain, truth_path).error
    truth = true_dosages(truth_path)
    wrong_before, wrong_after = (
        sum(info_of(r)["PDS"] != "{P1},{P2}".format(**truth[r[2]]) for r in records)
        for _, records in (plain, linked)
    )
    assert wrong_after <= wrong_before
    assert [info_of(r)["SEGP"] for r in linked[1]] == [info_of(r)["SEGP"] for r in plain[1]]


def test_haplotypes_mend_the_sites_of_a_cross_that_got_a_wrong_bias(tmp_path, monkeypatch):
    options = "--ploidy 6 --model f1 --samples 80 --sites 250 --linked --morgans 0.5 --depth 20"
    reads, truth = simulate(tmp_path, options)
    cross = "--ploidy", 6, "--parents", "P1,P2", "--linkage"
    found = score(fit(tmp_path, reads, *cross), truth)
    assert found.predicted == pytest.approx(found.error, rel=0.25)
    monkeypatch.setattr(tuning, "SHIFTS", (0,))
    assert found.error < 0.9 * score(fit(tmp_path, reads, *cross), truth).error


def test_structure_helps_with_unsorted_markers_that_linkage_refuses(tmp_path):
    options = "--ploidy 4 --samples 60 --sites 300 --populations 2 --fst 0.3 --depth 4"
    reads, truth = simulate(tmp_path, options)
    headings, rows = read_rows(reads)
    write_rows(reads, headings, rows[::-1])
    plain, informed = (
        score(fit(tmp_path, reads, "--ploidy", 4, "--model", "bb", *o), truth)
        for o in ([], ["--structure"])
    )
    assert informed.error < 0.96 * plain.error
    with pytest.raises(PolygenoError, match=f"{rows[-2][0]}:{rows[-2][1]} comes after"):
        fit(tmp_path, reads, *TETRAPLOID, "--linkage")


@pytest.mark.parametrize("step", [1, 0], ids=["numbered", "all equal"])
def test_structure_helps_as_much_with_markers_that_have_no_place(tmp_path, step):
    options = "--ploidy 4 --samples 60 --sites 300 --populations 2 --fst 0.3 --depth 4"
    reads, truth = simulate(tmp_path, options)
    model = "--ploidy", 4, "--model", "bb"
    plain, placed = (score(fit(tmp_path, reads, *model, *o), truth) for o in ([], ["--structure"]))
    headings, rows = read_rows(reads)
    rows = [["unplaced", str(1 + step * n), *row[2:]] for n, row in enumerate(rows)]
    unplaced = score(fit(tmp_path, write_rows(reads, headings, rows), *model, "--structure"), truth)
    assert plain.error - unplaced.error > 0.75 * (plain.error - placed.error) > 0.01


def test_the_summary_says_what_was_borrowed(panel, tmp_path):
    unrelated, _ = simulate(tmp_path, "--ploidy 4 --samples 50 --sites 100 --depth 8")
    for reads, option, line in (
        (panel[0], "--linkage", "from relatives at 150 sites, and from nearby sites at 150 sites"),
        (panel[0], "--structure", "borrowed from relatives at 150 sites"),
        (unrelated, "--linkage", "found nothing to borrow: the calls are those of the plain fit"),
        (unrelated, "--structure", "found nothing to borrow: the calls are those of the plain fit"),
    ):
        summary = invoke("fit", reads, *TETRAPLOID, option, "-o", tmp_path / "calls.vcf").stderr
        [said] = [text for text in summary.splitlines() if "borrow" in text]
        assert said.endswith(line)


def test_with_nothing_to_borrow_the_records_are_unchanged(tmp_path):
    reads, _ = simulate(tmp_path, "--ploidy 4 --samples 50 --sites 300 --depth 8")
    assert fit(tmp_path, reads, *TETRAPLOID, "--linkage") == fit(tmp_path, reads, *TETRAPLOID)


def test_threads_chunks_and_regions_change_no_record(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "MOST_SPACING", 140)
    sites = 2 * Spacing(140).reach + 200
    reads, _ = simulate(tmp_path, f"--ploidy 2 --samples 32 --sites {sites} --linked --depth 3")
    invoke("learn", reads, "--ploidy", 2, "--model", "hw", "--linkage", "-o", tmp_path / "l.json")
    learned = "--learned", tmp_path / "l.json"
    whole = fit(tmp_path, reads, *learned)[1]
    assert whole != fit(tmp_path, reads, "--ploidy", 2, "--model", "hw", "--structure")[1]

    monkeypatch.setattr(pipeline, "CHUNK_SITES", 37)
    assert fit(tmp_path, reads, *learned, "--threads", 2)[1] == whole
    for first, last in ((0, 20), (sites // 2, sites // 2 + 30), (sites - 2, sites - 1)):
        region = f"{whole[first][0]}:{whole[first][1]}-{whole[last][1]}"
        assert fit(tmp_path, reads, *learned, "-r", region)[1] == whole[first : last + 1]


def test_mixed_ploidy_with_replicates_and_a_blank(tmp_path):
    ploidies = {f"s{n}": (2, 3, 4)[n % 3] for n in range(75)}
    lines = "".join(f"{name},{ploidy}\n" for name, ploidy in ploidies.items())
    sheet = tmp_path / "sheet.csv"
    sheet.write_text("sample,ploidy\n" + lines)
    options = f"--sample-sheet {sheet} --sites 120 --linked --morgans 0.1 --depth 6"
    reads, truth = simulate(tmp_path, options)
    headings, rows = read_rows(reads)
    no_reads = ":".join("0,0" if key == "AD" else "." for key in rows[0][8].split(":"))
    write_rows(reads, [*headings, "again", "water"], [[*row, row[9], no_reads] for row in rows])
    lines = lines.replace("\n", ",,\n").replace("s0,2,,", "s0,2,s0,")
    sheet.write_text(f"sample,ploidy,individual,blank\n{lines}again,2,s0,\nwater,2,,yes\n")

    options = "--sample-sheet", sheet, "--model", "hw", "--impute"
    plain, linked = (fit(tmp_path, reads, *options, *o) for o in ([], ["--linkage"]))
    for ploidy in (2, 3, 4):
        chosen = [name for name in ploidies if ploidies[name] == ploidy]
        after, before = (score(calls, truth, samples=chosen) for calls in (linked, plain))
        assert after.error < 0.7 * before.error
    for *cells, again, water in map(cells_of, linked[1]):
        assert [len(cell["GP"].split(",")) - 1 for cell in cells] == list(ploidies.values())
        assert (again["GP"], water["GT"]) == (cells[0]["GP"], "./.")


def test_other_sites_pass_through(panel, tmp_path):
    headings, rows = read_rows(panel[0])
    odd = {10: ("C,G", "5,5,5"), 11: ("C", "0,0"), 12: (".", "9"), 90: ("C", "-1,4")}
    for site, (alt, depths) in odd.items():
        rows[site][3:] = ["A", alt, ".", ".", ".", "AD", *[depths] * 100]
    reads = write_rows(tmp_path / "odd.vcf", headings, rows)
    plain, linked = (fit(tmp_path, reads, *TETRAPLOID, *o)[1] for o in ([], ["--linkage"]))
    assert [site for site in range(len(rows)) if plain[site] == linked[site]] == list(odd)


@pytest.mark.parametrize("option", ["--linkage", "--structure"])
@pytest.mark.parametrize(("sites", "samples"), [(0, 5), (1, 100), (40, 1), (5, 2)])
def test_too_little_to_borrow_from_gives_the_plain_calls(panel, tmp_path, option, sites, samples):
    headings, rows = read_rows(panel[0])
    rows = [row[: 9 + samples] for row in rows[:sites]]
    reads = write_rows(tmp_path / "few.vcf", headings[: 9 + samples], rows)
    assert fit(tmp_path, reads, *TETRAPLOID, option) == fit(tmp_path, reads, *TETRAPLOID)
