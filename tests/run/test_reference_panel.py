"""`fit --panel`, as a user runs it."""

import gzip
from pathlib import Path

import numpy as np
import pysam
import pytest
from command_kit import invoke, launch, records_in
from linkage_kit import TEST_DATA, cells_of, info_of, read_rows, true_dosages, write_rows
from vcf_kit import bcftools, needs

from polygeno.core.errors import PolygenoError

READS, TRUTH = TEST_DATA / "panel.vcf.gz", TEST_DATA / "panel.truth.tsv.gz"
RELEASED = Path(__file__).parent / "fixtures" / "calls-0.1.0.vcf.gz"
NEW = [f"s{n}" for n in range(1, 13)]


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    path = tmp_path_factory.mktemp("panel") / "calls.vcf.gz"
    invoke("fit", READS, "--ploidy", 4, "--linkage", "-s", "^" + ",".join(NEW), "-W", "-o", path)
    return path


def batch(samples=NEW, source=READS):
    """Headings, and records with AD alone."""
    headings, rows = read_rows(source)
    columns = [headings.index(sample) for sample in samples]
    chosen = ([*row[:9], *(row[column] for column in columns)] for row in rows)
    records = [[*row[:8], "AD", *(cell["AD"] for cell in cells_of(row))] for row in chosen]
    return [*headings[:9], *samples], records


def run(folder, reads, panel, *options):
    """The records and the messages."""
    path = write_rows(folder / "new.vcf", *reads)
    done = invoke("fit", path, "--ploidy", 4, "--panel", panel, *options)
    return records_in(done.stdout), done.stderr


def field(records, tag):
    return np.array([[np.array(c[tag].split(","), float) for c in cells_of(r)] for r in records])


def error(records, samples=NEW, truth=TRUTH):
    """The real share of wrong calls, and the predicted one."""
    dosages, chances = true_dosages(truth), field(records, "GP")
    true = [[dosages[record[2]][sample] for sample in samples] for record in records]
    return (chances.argmax(axis=2) != true).mean(), 1 - chances.max(axis=2).mean()


def swapped(record, labels=True):
    alleles = record[4:2:-1] if labels else record[3:5]
    cells = [",".join(cell.split(",")[::-1]) for cell in record[9:]]
    return [*record[:3], *alleles, *record[5:9], *cells]


def test_calls_are_as_good_as_a_joint_fits_and_better_with_haplotypes(tmp_path, panel):
    joint = records_in(invoke("fit", READS, "--ploidy", 4, "--impute").stdout)
    joint_error = error([record[: 9 + len(NEW)] for record in joint])[0]
    plain, said = run(tmp_path, batch(), panel, "--impute")
    assert error(plain)[0] < 1.03 * joint_error
    assert "has 300 of 300 sites" in said and "warning" not in said
    real, predicted = error(run(tmp_path, batch(), panel, "--impute", "--linkage")[0])
    assert real < 0.65 * joint_error and 0.7 < predicted / real < 1.4
    for tag in ("BIAS", "OD", "SEQERR", "LABELP"):
        assert [info_of(r)[tag] for r in plain] == [info_of(r)[tag] for r in read_rows(panel)[1]]


@pytest.mark.parametrize("options", [(), ("--linkage", "--impute")])
def test_a_samples_calls_do_not_depend_on_its_batch(tmp_path, panel, options):
    together = run(tmp_path, batch(), panel, *options, "--threads", 2)[0]
    alone = run(tmp_path, batch(["s7"]), panel, *options)[0]
    assert [record[9] for record in alone] == [record[9 + 6] for record in together]


def test_imputing_every_other_site_and_a_whole_contig(tmp_path, panel):
    headings, records = batch()
    sparse = headings, records[1:150:2]
    imputed, said = run(tmp_path, sparse, panel, "--impute", "--linkage")
    assert [record[:5] for record in imputed] == [record[:5] for record in records]
    marked = [record for record in imputed if "IMP" in info_of(record)]
    assert len(marked) == 300 - len(sparse[1]) and f"imputed sites: {len(marked)}" in said
    near, far = ([r for r in marked if r[0] == contig] for contig in ("chr1", "chr2"))
    assert error(near)[0] < 0.82 * error(far)[0]  # about 0.76, and moves with any rounding
    assert max(float(info_of(record)["IMPR2"]) for record in far) < 1e-4
    true = true_dosages(TRUTH)
    dosage = np.array([[true[record[2]][sample] for sample in NEW] for record in near])
    left = ((field(near, "DS")[..., 0] - dosage) ** 2).mean()
    spread = np.array([np.var(list(true[record[2]].values())) for record in near])
    promised = 1 - np.array([float(info_of(record)["IMPR2"]) for record in near])
    assert 0.6 < (promised * spread).mean() / left < 1.6


def test_ref_and_alt_either_way_round_and_in_any_order(tmp_path, panel):
    headings, records = batch()
    usual = run(tmp_path, (headings, records), panel, "--linkage")[0]
    turned, said = run(tmp_path, (headings, [*map(swapped, records[::-1])]), panel, "--linkage")
    assert "300 with REF and ALT swapped" in said
    for first, second in zip(usual, turned[::-1], strict=True):
        bias, other = (float(info_of(record)["BIAS"]) for record in (first, second))
        assert bias * other == pytest.approx(1, abs=2e-3)
        assert [c["GP"].split(",") for c in cells_of(first) if c["GP"] != "."] == [
            c["GP"].split(",")[::-1] for c in cells_of(second) if c["GP"] != "."
        ]


@pytest.mark.parametrize("options", [(), ("--linkage",)])
def test_a_site_that_the_panel_lacks_is_fitted_as_usual(tmp_path, panel, options):
    headings, records = batch()
    for record in records[::3]:
        record[1] = str(int(record[1]) + 1)
    records[1][4] = "GGG"
    found, said = run(tmp_path, (headings, records), panel, "--impute", *options)
    assert "has 199 of 300 sites" in said and "with other alleles: 1" in said
    usual = invoke("fit", tmp_path / "new.vcf", "--ploidy", 4, "--impute", *options).stdout
    same = [record for record in records_in(usual) if record in found]
    assert [record[:5] for record in same] == [
        record[:5] for n, record in enumerate(records) if n % 3 == 0 or n == 1
    ]
    assert len(found) == 401


def test_unplaced_markers_match_by_id(tmp_path, panel):
    headings, records = batch()
    usual = run(tmp_path, (headings, records), panel, "--linkage")[0]
    unplaced = [
        ["unplaced", str(n), r[2], "N", "<ALT>", *r[5:]] for n, r in enumerate(records[::-1], 1)
    ]
    found, said = run(tmp_path, (headings, unplaced), panel, "--linkage")
    assert "300 by ID" in said
    assert [record[9:] for record in found[::-1]] == [record[9:] for record in usual]
    part = run(tmp_path, (headings, unplaced), panel, "--linkage", "-r", "unplaced:1-10")[0]
    assert part == found[:10]


def test_other_alleles_of_the_new_record(tmp_path, panel):
    headings, (first, second, *_) = batch(NEW[:2])
    usual = run(tmp_path, (headings, [[*first[:9], "9,0", "20,1"], second]), panel)[0]
    placeholder = [*first[:4], "<*>", *first[5:9], "9,0", "20,1"]
    ref, alt = second[9].split(",")
    third = [*second[:4], f"GGG,{second[4]}", *second[5:9], f"{ref},0,{alt}", "10,10,0"]
    found = run(tmp_path, (headings, [placeholder, third]), panel)[0]
    assert found[0] == usual[0]
    assert cells_of(found[1])[0]["DS"] == "0," + cells_of(usual[1])[0]["DS"]
    assert cells_of(found[1])[1]["GT"] == "./././."


def test_three_alleles_in_another_order_and_another_ploidy(tmp_path):
    reads, calls = tmp_path / "reads.vcf", tmp_path / "calls.vcf"
    invoke("simulate", "--ploidy", 4, "--alleles", 3, "--samples", 40, "--sites", 20, "-o", reads)
    invoke("fit", reads, "--ploidy", 4, "--impute", "-o", calls)
    headings, records = batch(source=reads)
    usual = run(tmp_path, (headings, records), calls, "--impute")[0]
    joint = field(read_rows(calls)[1], "DS")[:, : len(NEW)]
    assert np.abs(field(usual, "DS") - joint).mean() < 0.03
    for record in records:
        first, second = record[4].split(",")
        record[3:5] = first, f"{second},{record[3]}"
        record[9:] = (",".join(np.roll(cell.split(","), -1)) for cell in record[9:])
    kept = [n for n, record in enumerate(usual) if "." not in info_of(record)["BIAS"].split(",")]
    turned = run(tmp_path, (headings, [records[n] for n in kept]), calls, "--impute")[0]
    before = field(usual, "DS")[kept]
    expected = np.stack([before[..., 1], 4 - before.sum(axis=2)], axis=2)
    assert field(turned, "DS") == pytest.approx(expected, abs=2e-3)
    diploid = run(tmp_path, (headings, records), calls, "--impute", "--ploidy", 2)[0]
    assert {len(cell["GT"]) for record in diploid for cell in cells_of(record)} == {3}


def test_a_child_uses_its_parents_in_the_panel(tmp_path):
    reads, truth, children = TEST_DATA / "cross.vcf.gz", TEST_DATA / "cross.truth.tsv.gz", NEW
    calls, family = tmp_path / "calls.vcf", ("--parents", "P1,P2", "--linkage", "--impute")
    invoke("fit", reads, "--ploidy", 4, *family, "-s", "^" + ",".join(NEW), "-o", calls)
    headings, records = batch(children, reads)
    sparse = headings, records[::2]
    errors = {}
    for linkage in ((), ("--linkage",)):
        for parents in ((), ("--parents", "P1,P2")):
            found, said = run(tmp_path, sparse, calls, "--impute", *parents, *linkage)
            errors[bool(linkage), bool(parents)] = error(found, children, truth)[0]
    assert "parents in the panel: P1, P2; their children: 12" in said
    assert errors[True, True] < 0.5 * errors[False, True]
    assert errors[True, True] < 1.1 * errors[True, False]
    for record, earlier in zip(found, read_rows(calls)[1], strict=True):
        called = [cell["GT"].count("1") for cell in cells_of(earlier)[:2]]
        assert "." in earlier[9][:1] + earlier[10][:1] or info_of(record)["PDS"] == "{},{}".format(
            *called
        )
    phased = run(tmp_path, sparse, calls, *family, "--phase")[0]
    assert (field(phased, "GP") == field(found, "GP")).all()
    assert field(phased, "HOMP").sum(axis=2).mean() == pytest.approx(4, abs=0.1)
    # The gametes of two sure parents, with nothing else to go by.
    found = run(tmp_path, sparse, calls, "--impute", "--parents", "P1,P2")[0]
    parents = field(read_rows(calls)[1][1::2], "DS")[:, :2, 0].mean(axis=1)
    assert field(found[1::2], "DS")[:, 0, 0] == pytest.approx(parents, abs=0.03)
    (tmp_path / "sheet.csv").write_text("sample,ploidy,mother,father\nP1,2,,\nP2,6,,\ns1,4,P1,P2\n")
    with pytest.raises(PolygenoError, match=r"'P1' has ploidy 4 in .*, but 2 here"):
        run(tmp_path, sparse, calls, "--sample-sheet", tmp_path / "sheet.csv")


def test_parents_that_the_panels_own_run_inferred_count(tmp_path):
    reads, truth = TEST_DATA / "cross.vcf.gz", TEST_DATA / "cross.truth.tsv.gz"
    calls, sheet, children = tmp_path / "calls.vcf", tmp_path / "sheet.csv", batch(NEW, reads)
    sheet.write_text(
        "sample,mother,father\n"
        + "".join(f"{name},P1,P2\n" for name in read_rows(reads)[0][9:] if name[0] == "s")
    )
    linked = "--linkage", "--impute"
    named, left_out = ("--sample-sheet", sheet), "^" + ",".join(["P1", "P2", *NEW])
    invoke("fit", reads, "--ploidy", 4, *named, "--linkage", "--phase", "-s", left_out, "-o", calls)
    found, said = run(tmp_path, children, calls, "--parents", "P1,P2", *linked, "--phase")
    assert "parents in the panel: P1, P2; their children: 12" in said
    unnamed = run(tmp_path, children, calls, *linked)[0]
    assert error(found, NEW, truth)[0] < error(unnamed, NEW, truth)[0]
    for tag, least in (("PDS", 1), ("PHAP", 0.9)):
        pairs = zip(found, read_rows(calls)[1], strict=True)
        assert np.mean([info_of(new)[tag] == info_of(old)[tag] for new, old in pairs]) >= least
    # Nothing told the two apart, so neither counts in another cross.
    assert "parents in the panel" not in run(tmp_path, children, calls, "--parents", "P1,P1")[1]


def test_a_batch_that_contradicts_the_panel_is_told_of(tmp_path, panel):
    headings, records = batch()
    frequency = [float(info_of(record)["AF"]) for record in read_rows(panel)[1]]
    spoiled = np.argsort(frequency)[:5].tolist()
    changed = [swapped(r, labels=False) if n in spoiled else r for n, r in enumerate(records)]
    found, said = run(tmp_path, (headings, changed), panel)
    assert [n for n, r in enumerate(found) if "PanelMismatch" in r[6]] == sorted(spoiled)
    assert "warning" not in said

    random, other = np.random.default_rng(1), tmp_path / "other.vcf"
    rebiased = []
    for record in records:
        depths = np.array([cell.split(",") for cell in record[9:]], int)
        kept = random.binomial(depths, random.permutation([1, random.uniform(0.2, 1)]))
        rebiased.append([*record[:9], *(f"{ref},{alt}" for ref, alt in kept)])
    assert "another assay" in run(tmp_path, (headings, rebiased), panel)[1]

    invoke("simulate", "--ploidy", 4, "--samples", 1, "--sites", 300, "--depth", 10, "-o", other)
    strangers = [[*r[:9], s[9]] for r, s in zip(records, batch(["s1"], other)[1], strict=True)]
    assert "unlike the panel's throughout" in run(tmp_path, (headings[:10], strangers), panel)[1]


@pytest.mark.parametrize(
    ("column", "change", "message"),
    [
        (0, lambda contig: contig[3:], "calls the contig '1' 'chr1'"),
        (0, lambda contig: "scaffold" + contig[3:], "its contigs are chr1, chr2"),
        (0, lambda contig: "unplaced", "IDs agree but the alleles"),
        (1, lambda position: str(int(position) - 1), "its positions are 1 more"),
        (1, lambda position: position + "7", "same IDs at other positions"),
        (4, lambda alt: "GGG", "positions agree but the alleles do not"),
    ],
)
def test_no_match_names_its_cause(tmp_path, panel, column, change, message):
    headings, records = batch(NEW[:1])
    for record in records:
        record[column] = change(record[column])
        record[4] = "GGG" if record[0] == "unplaced" else record[4]
    with pytest.raises(PolygenoError, match=f"has none of the sites .*{message}"):
        run(tmp_path, (headings, records[:20]), panel, "-o", tmp_path / "out.vcf")
    assert not (tmp_path / "out.vcf").exists()


def test_what_is_refused(tmp_path, panel):
    headings, records = reads = batch(NEW[:2])
    text = gzip.decompress(panel.read_bytes()).decode()
    for old, new, message in (
        (";OD=", ";OD=-", "INFO/OD is missing or out of range"),
        (";SEQERR=", ";X=", "INFO/SEQERR is missing"),
        ('"priors": {', '"priors": {"log bias": 1, "x": 2, ', "polygeno_learned is damaged"),
        (text[text.index("\nchr1\t") + 1 :], "", "has no records"),
    ):
        (tmp_path / "bad.vcf").write_text(text.replace(old, new, 1))
        with pytest.raises(PolygenoError, match=message):
            run(tmp_path, reads, tmp_path / "bad.vcf")
    for arguments, message in (
        ((reads, READS), "give the output of polygeno fit"),
        ((reads, panel, "--structure"), "--structure does not go"),
        ((reads, panel, "--linkage", "--phase"), "--phase needs"),
        ((reads, panel, "-o", panel), "is also an input"),
        (((headings, records[::-1]), panel, "--impute"), "out of order"),
    ):
        with pytest.raises(PolygenoError, match=message):
            run(tmp_path, *arguments)


def test_regions_add_up_to_the_whole(tmp_path, panel):
    headings, records = batch(NEW[:3])
    sparse, cut = (headings, records[::3]), int(records[70][1])
    whole = run(tmp_path, sparse, panel, "--linkage", "--impute")[0]
    regions = f"chr1:1-{cut}", f"chr1:{cut + 1}-,chr2"
    parts = [run(tmp_path, sparse, panel, "--linkage", "--impute", "-r", r)[0] for r in regions]
    assert parts[0] + parts[1] == whole


def test_calls_of_the_first_release_and_calls_under_a_panel_are_panels_too(tmp_path, panel):
    headings, records = batch(NEW[:3])
    reads = headings, records[:24]
    usual, found = (run(tmp_path, reads, path, "--impute")[0] for path in (panel, RELEASED))
    assert np.abs(field(found, "DS") - field(usual[:24], "DS")).mean() < 0.15
    assert [info_of(r)["BIAS"] for r in found] == [
        info_of(r)["BIAS"] for r in read_rows(RELEASED)[1]
    ]
    run(
        tmp_path,
        (batch()[0], batch()[1][::2]),
        panel,
        "--impute",
        "--linkage",
        "-o",
        tmp_path / "a.vcf",
    )
    again = run(tmp_path, (headings, records), tmp_path / "a.vcf", "--impute")[0]
    assert error(again, NEW[:3])[0] < 0.3


@needs("bcftools")
def test_pipes_and_bcf(tmp_path, panel):
    headings, records = batch(NEW[:2])
    usual = run(tmp_path, (headings, records[:150:2]), panel, "--impute")[0]
    bcftools("view", "-Ob", "-o", tmp_path / "panel.bcf", panel)
    options = "--ploidy", 4, "--impute", "--panel", tmp_path / "panel.bcf", "-W"
    done = launch(
        "fit", "-", *options, "-o", tmp_path / "out.bcf", input=(tmp_path / "new.vcf").read_bytes()
    )
    assert done.returncode == 0, done.stderr
    found = records_in(bcftools("view", tmp_path / "out.bcf"))
    assert field(found, "DS") == pytest.approx(field(usual, "DS"), abs=2e-3)
    with pysam.VariantFile(tmp_path / "out.bcf") as calls:
        assert all(record.info["IMP"] for record in calls.fetch("chr2"))
