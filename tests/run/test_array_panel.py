"""`fit --panel` with genotypes that have no reads."""

import re
from itertools import product

import numpy as np
import pytest
from array_kit import EVERY, SITES, STEP, simulate_programme, write_array
from command_kit import invoke, records_in
from linkage_kit import cells_of, info_of, read_rows, write_rows

from polygeno.core.array_calls import dosages_given_call
from polygeno.core.arrays import UNKNOWN
from polygeno.core.errors import PolygenoError
from polygeno.linkage.reference.haplotypes import given_phase

HIDDEN, FOLLOW = np.arange(SITES) % EVERY > 0, ("--linkage", "--impute", "--phase")


@pytest.fixture(scope="module")
def programme(tmp_path_factory):
    return simulate_programme(tmp_path_factory.mktemp("programme"))


@pytest.fixture(scope="module")
def array(programme):
    return write_array(programme.reads.with_name("array.vcf"), programme.alleles)


@pytest.fixture(scope="module")
def followed(programme, array):
    return run(programme, array, *FOLLOW)


def run(programme, panel, *options, reads=None):
    given = "--ploidy", 4, "--sample-sheet", programme.sheet, "--panel", panel
    done = invoke("fit", reads or programme.reads, *given, *options)
    return records_in(done.stdout), done.stderr


def field(records, tag):
    return np.array([[np.array(c[tag].split(","), float) for c in cells_of(r)] for r in records])


def error(records, dosage, sites=slice(None)):
    chances = field(records, "GP")[sites]
    return (chances.argmax(axis=2) != dosage[sites]).mean(), 1 - chances.max(axis=2).mean()


def learned_error(said):
    return float(re.search(r"in their calls: (\S+)", said)[1])


def test_the_chances_of_a_call_are_those_of_its_alleles():
    expected = np.zeros(5)
    for true in product((0, 1), repeat=4):
        expected[sum(true)] += np.where(np.equal(true, (1, 0, 0, 0)), 0.9, 0.1).prod()
    assert dosages_given_call(4, 0.1)[1] == pytest.approx(expected)


def test_only_a_phase_set_with_most_of_the_heterozygous_sites_counts():
    sets = np.array([[7, 7, 7, 9], [1, 1, 2, 2]]).T
    found = given_phase(np.stack([np.full((4, 2), 5), sets], axis=2), np.ones((4, 2), bool))
    assert found.T.tolist() == [[5, 5, 5, UNKNOWN], [UNKNOWN] * 4]


def test_phased_parents_give_their_children_every_marker(programme, followed):
    records, said = followed
    real, predicted = error(records, programme.dosage, HIDDEN)
    assert real < 0.06
    assert 0.6 < predicted / real < 2
    assert learned_error(said) < 0.004
    varies = np.array([info_of(record)["VARP"] for record in records], float)
    assert varies[programme.dosage.std(axis=1) > 0].min() > 0.99
    # The homologs keep the panel's order.
    assert [info_of(record)["PHAP"] for record in records] == [
        ",".join("|".join(map(str, parent)) for parent in site) for site in programme.alleles
    ]
    true = np.eye(4)[programme.homologs].sum(axis=3).reshape(SITES, -1, 8)
    assert np.abs(field(records, "HOMP") - true).mean() < 0.08


def test_phase_and_regions_change_no_dosage(tmp_path, programme, array, followed):
    saved, sheet = tmp_path / "learned.json", ("--sample-sheet", programme.sheet)
    invoke("learn", programme.reads, "--ploidy", 4, *sheet, "--linkage", "-o", saved)
    options = *FOLLOW[:2], "--learned", saved
    regions = f"chr1:1-{100 * STEP}", f"chr1:{100 * STEP + 1}-"
    first, second = (run(programme, array, *options, "-r", region)[0] for region in regions)
    assert field(first + second, "GP") == pytest.approx(field(followed[0], "GP"), abs=2e-3)


def test_swapped_alleles_swap_the_phase(tmp_path, programme, array, followed):
    headings, rows = read_rows(programme.reads)
    rows[3][3:5] = rows[3][4:2:-1]
    rows[3][9:] = [",".join(cell.split(",")[::-1]) for cell in rows[3][9:]]
    reads = write_rows(tmp_path / "swapped.vcf", headings, rows)
    swapped, usual = run(programme, array, *FOLLOW, reads=reads)[0][15], followed[0][15]
    assert info_of(swapped)["PHAP"] == info_of(usual)["PHAP"].translate({48: 49, 49: 48})
    assert field([swapped], "DS") == pytest.approx(4 - field([usual], "DS"), abs=0.01)
    assert any("|" in cell["GT"] for cell in cells_of(swapped))


def test_wrong_calls_of_parents_are_learned_and_overruled(tmp_path, programme):
    wrong = np.random.default_rng(2).random(programme.alleles.shape) < 0.04
    panel = write_array(tmp_path / "array.vcf", programme.alleles ^ wrong)
    records, said = run(programme, panel, *FOLLOW)
    assert learned_error(said) > 0.015
    assert error(records, programme.dosage, ~HIDDEN)[0] < 0.04


def test_unphased_parents_are_phased_from_their_children(tmp_path, programme):
    panel = write_array(tmp_path / "array.vcf", programme.alleles, "/")
    alone, linked = (run(programme, panel, *options)[0] for options in (("--impute",), FOLLOW))
    dosage = programme.dosage
    assert error(linked, dosage, ~HIDDEN)[0] < 0.6 * error(alone, dosage, ~HIDDEN)[0]
    assert error(alone, dosage, ~HIDDEN)[0] < 0.1
    assert error(linked, dosage, HIDDEN)[0] < error(alone, dosage, HIDDEN)[0] + 0.01
    # Nothing shows the phase of a marker that has no reads.
    doubts = np.array([info_of(record)["PHQ"].split(",") for record in linked], float)
    is_mixed = programme.alleles.sum(axis=2) % 4 > 0
    assert (
        doubts[HIDDEN][is_mixed[HIDDEN]].max() < 3 < np.median(doubts[~HIDDEN][is_mixed[~HIDDEN]])
    )


def test_samples_with_no_named_parents_copy_the_panels_own_phase(tmp_path, programme, array):
    def imputed(panel):
        options = "--ploidy", 4, "--panel", panel, "--linkage", "--impute"
        return error(records_in(invoke("fit", programme.reads, *options).stdout), dosage, HIDDEN)

    dosage = programme.dosage
    real, predicted = imputed(array)
    assert real < min(0.08, 1.3 * predicted)
    assert imputed(write_array(tmp_path / "array.vcf", programme.alleles, "/"))[0] > 3 * real


def test_a_parent_that_is_not_named_is_found_among_the_haplotypes(tmp_path, programme, array):
    sheet = tmp_path / "sheet.csv"
    sheet.write_text(programme.sheet.read_text().replace(",C\n", ",X\n"))
    records, said = run(programme._replace(sheet=sheet), array, *FOLLOW)
    assert error(records, programme.dosage, HIDDEN)[0] < 0.07
    assert "warning" not in said


def test_wrongly_named_parents_are_warned_of(tmp_path, programme):
    panel = write_array(tmp_path / "array.vcf", programme.alleles[:, [1, 2, 0]])
    assert "check who they are" in run(programme, panel)[1]


def test_each_alt_of_an_arrays_site_is_followed(tmp_path, programme):
    """The third allele is at sites without reads, and at the first, whose reads do not list it."""
    is_third = np.random.default_rng(3).random(programme.alleles.shape) < 0.5
    is_third[~HIDDEN] = False
    alleles = programme.alleles * (1 + is_third)
    alleles[0, 0, alleles[0, 0].argmin()] = 2
    calls = tmp_path / "calls.vcf"
    run(programme, write_array(tmp_path / "a.vcf", alleles, alts="G,T"), *FOLLOW, "-o", calls)
    site = next(s for s in range(100, SITES) if sorted(alleles[s, 1])[2:] == [1, 2])
    said = invoke("select", calls, "--parent", "B", "--site", f"m{site}", "--allele", "T").stderr
    assert f"{(site + 1) * STEP} on homolog {alleles[site, 1].argmax() + 1};" in said
    records = read_rows(calls)[1]
    assert records[0][2:5] == ["m0", "A", "G,T"]
    assert records[1][2] == "m1"
    sites = np.array([int(record[2][1:]) for record in records[1:]])
    alt = np.array([" GT".index(record[4]) for record in records[1:]])
    assert {*zip(*np.nonzero((alleles[1:, ..., None] == [1, 2]).any((1, 2))), strict=True)} <= {
        *zip(sites - 1, alt - 1, strict=True)
    }
    held = alleles[
        sites[:, None, None, None], programme.couples[..., None], programme.homologs[sites]
    ]
    assert error(records[1:], (held == alt[:, None, None, None]).sum((2, 3)))[0] < 0.05


def test_markers_that_the_array_lacks_are_phased_on_its_homologs(tmp_path, programme, array):
    lacking, calls = range(10, SITES, 4 * EVERY), tmp_path / "calls.vcf"
    dropped = {f"m{site}" for site in lacking}
    lines = [line for line in array.read_text().splitlines() if dropped.isdisjoint(line.split())]
    (tmp_path / "array.vcf").write_text("\n".join(lines) + "\n")
    saved, place = tmp_path / "learned.json", "chr1:{0}-{0}".format((lacking[3] + 1) * STEP)
    sheet = "--sample-sheet", programme.sheet
    invoke("learn", programme.reads, "--ploidy", 4, *sheet, "--linkage", "-o", saved)
    run(programme, tmp_path / "array.vcf", *FOLLOW, "--learned", saved, "-o", calls)
    infos = [info_of(read_rows(calls)[1][site]) for site in lacking]
    found = np.array([[p.split("|") for p in info["PHAP"].split(",")] for info in infos], int)
    is_right = (found == programme.alleles[lacking]).all(axis=2)
    is_sure = np.array([info["PHQ"].split(",") for info in infos], int) >= 13
    assert is_sure.mean() > 0.6
    assert is_right[is_sure].mean() > 0.95
    assert [info["PDS"] for info in infos] == [",".join(map(str, d)) for d in found.sum(axis=2)]
    alone = run(programme, tmp_path / "array.vcf", *FOLLOW, "--learned", saved, "-r", place)[0]
    assert [info_of(record)["PHAP"] for record in alone] == [infos[3]["PHAP"]]
    at = np.flatnonzero(is_sure[:, 1] & (found[:, 1].sum(axis=1) == 1))[0]
    table = invoke("select", calls, "--parent", "B", "--site", f"m{lacking[at]}").stdout
    carriers = [int(row.split()[0][1:]) for row in table.splitlines() if "\tcarrier" in row]
    has_it = programme.homologs[lacking[at]] == programme.alleles[lacking[at], 1].argmax()
    true = np.flatnonzero((has_it.any(axis=2) & (programme.couples == 1)).any(axis=1))
    assert set(carriers) <= set(true)
    assert len(carriers) > len(true) / 2


def test_alleles_that_are_counted_from_1_are_refused(tmp_path, programme):
    with pytest.raises(PolygenoError, match=f"chr1:{STEP}: a GT names an allele that ALT does not"):
        run(programme, write_array(tmp_path / "array.vcf", programme.alleles + 1))


def test_one_seedling_is_enough(programme, array):
    records = run(programme, array, *FOLLOW, "-s", "s3")[0]
    assert error(records, programme.dosage[:, [3]], HIDDEN)[0] < 0.15


def test_missing_calls_are_no_evidence(tmp_path, programme, array):
    lines = array.read_text().splitlines()
    for line, cells in ((3, [".", "./././.", "0|0|0|1"]), (4, ["."] * 3), (5, [".|1|0|0"] * 3)):
        lines[line] = "\t".join([*lines[line].split("\t")[:9], *cells])
    (tmp_path / "array.vcf").write_text("\n".join(lines) + "\n")
    records = run(programme, tmp_path / "array.vcf", *FOLLOW)[0]
    assert [record[2] for record in records[:2]] == ["m0", "m3"]
    assert error(records[:1], programme.dosage[:1])[0] < 0.15


def test_phase_needs_linkage_and_a_parent_in_the_panel(programme, array):
    with pytest.raises(PolygenoError, match="--phase goes with --linkage"):
        run(programme, array, "--phase")
    with pytest.raises(PolygenoError, match="--phase needs a parent that is in"):
        invoke("fit", programme.reads, "--ploidy", 4, "--panel", array, *FOLLOW)


def test_an_array_is_exported(programme, array):
    lines = invoke("export", array, "--min-maf", 0.2).stdout.splitlines()[1:]
    dosage = programme.alleles.sum(axis=2)
    is_common = np.abs(dosage.mean(axis=1) / 4 - 0.5) <= 0.3
    assert [list(map(int, line.split("\t")[-3:])) for line in lines] == dosage[is_common].tolist()


def test_a_batch_too_small_to_phase_the_parents_is_told_so(tmp_path):
    reads, dosages, panel = (tmp_path / name for name in ("reads.vcf", "array.csv", "array.vcf"))
    invoke("simulate", "--ploidy", 4, "--model", "f1", "--samples", 2, "--sites", 4, "-o", reads)
    sites = [record[:5] for record in records_in(reads.read_text())]
    rows = "".join(f"{name},{chrom},{at},{ref},{alt},2,2\n" for chrom, at, name, ref, alt in sites)
    dosages.write_text("marker,chrom,pos,ref,alt,P1,P2\n" + rows)
    invoke("import", dosages, "--ploidy", 4, "-o", panel)
    family = "--ploidy", 4, "--parents", "P1,P2", "-s", "s1"
    result = invoke("fit", reads, "--panel", panel, *family, *FOLLOW)
    assert not any("PHAP" in record[7] for record in records_in(result.stdout))
    assert "so nothing is phased" in result.stderr
