"""VanRaden's matrix by its definition, and the depth-free one against true dosages."""

from contextlib import closing

import numpy as np
import pytest
from called_files import call, write_calls
from command_kit import invoke

from polygeno.core.errors import PolygenoError
from polygeno.model.kinship import Deviations, KinshipSums
from polygeno.report.sample_checks import principal_components
from polygeno.report.statistics import CallStatistics
from polygeno.vcf.called import CalledFile

SAMPLES, SITES = 40, 2000
DEPTH = np.tile([3, 30], SAMPLES // 2)


def table(*arguments, skip=1):
    heading, *rows = (line.split("\t") for line in invoke("export", *arguments).stdout.splitlines())
    values = [[float(cell.replace("NA", "nan")) for cell in row[skip:]] for row in rows]
    return heading[skip:], [row[0] for row in rows], np.array(values)


def vanraden(dosages, ploidy):
    frequency = np.nansum(dosages, axis=1) / (np.isfinite(dosages) @ ploidy)
    z = np.nan_to_num(dosages - np.outer(frequency, ploidy))
    return z.T @ z / np.sqrt(np.outer(ploidy, ploidy)) / (frequency @ (1 - frequency))


def simulate(path, ploidy, inbreeding=0.0):
    """Write calls with strongly biased reads and shrunken means, and return the true dosages."""
    random = np.random.default_rng(4)
    frequency = np.repeat(random.beta(2, 5, (SITES, 2)), SAMPLES // 2, axis=1)
    is_inbred = random.random(frequency.shape) < inbreeding
    dosages = np.where(
        is_inbred, ploidy * random.binomial(1, frequency), random.binomial(ploidy, frequency)
    )
    bias, seen = random.lognormal(-0.4, 0.3, (SITES, 1)), 0.01 + 0.98 * dosages / ploidy
    share, depth = bias * seen / (bias * seen + 1 - seen), random.poisson(DEPTH, dosages.shape)
    alt = random.binomial(depth, random.beta(19 * share, 19 * (1 - share)))
    mean = (dosages.sum(axis=1) / ploidy.sum())[:, None] * ploidy
    means = (mean + (dosages - mean) * depth / (depth + 3)).round(3)
    records = []
    for site in range(SITES):
        cells = (
            f"{'/'.join('0' * k)}:{n - a},{a}:{ds if n else '.'}"
            for k, n, a, ds in zip(ploidy, depth[site], alt[site], means[site], strict=True)
        )
        info = f"BIAS={bias[site, 0]:.4};OD=0.05;SEQERR=0.01;PMIS=0"
        records.append(f"c {site + 1} . A G PASS {info} {' '.join(cells)}")
    write_calls(path, [f"s{number}" for number in range(SAMPLES)], records)
    return dosages


def test_vanraden_is_that_of_the_means_under_the_same_filters(tmp_path):
    ploidy, path = np.tile([2, 4, 4, 6], SAMPLES // 4), tmp_path / "c.vcf"
    simulate(path, ploidy)
    options = path, "--min-maf", 0.3, "--format"
    samples, markers, means = table(*options, "mean", skip=5)
    heading, first_column, matrix = table(*options, "kinship")
    assert heading == first_column == samples
    assert len(markers) < SITES / 2
    assert matrix == pytest.approx(vanraden(means, ploidy), abs=1e-8)


def test_arrayed_and_sequenced_samples_are_related_at_the_markers_that_both_have(tmp_path):
    dosages = np.random.default_rng(1).binomial(4, 0.4, (50, 4))
    records = [
        f"c {site + 1} . A G PASS . "
        + " ".join(call(d) if at < 2 or site % 5 == 0 else "./././." for at, d in enumerate(row))
        for site, row in enumerate(dosages)
    ]
    write_calls(path := tmp_path / "c.vcf", list("abcd"), records)
    path.write_text(path.read_text().replace("#CHROM", '##polygeno_from_array=["a", "b"]\n#CHROM'))
    truth = vanraden(dosages[::5], np.full(4, 4))
    assert table(path, "--format", "kinship")[2] == pytest.approx(truth, abs=1e-8)


def test_an_arrays_kinship_is_free_of_depth(tmp_path):
    (tmp_path / "a.csv").write_text("marker,a,b,c\nm1,0,1,4\nm2,2,3,1\n")
    invoke("import", tmp_path / "a.csv", "--ploidy", 4, "-o", path := tmp_path / "a.vcf")
    truth = vanraden(np.array([[0, 1, 4], [2, 3, 1]]), np.full(3, 4))
    assert table(path, "--format", "kinship-depth-free")[2] == pytest.approx(truth)


@pytest.mark.parametrize(("ploidies", "inbreeding"), [([4], 0), ([2, 2, 6, 6], 0), ([2], 0.95)])
def test_depth_free_kinship_is_that_of_the_true_dosages(tmp_path, ploidies, inbreeding):
    ploidy, path = np.resize(ploidies, SAMPLES), tmp_path / "c.vcf"
    truth = vanraden(simulate(path, ploidy, inbreeding), ploidy)
    matrix = table(path, "--format", "kinship-depth-free")[2]
    for half in (DEPTH == 3, DEPTH == 30):
        assert matrix.diagonal()[half].mean() == pytest.approx(
            truth.diagonal()[half].mean(), rel=0.04
        )
        pairs = np.triu(np.outer(half, half), 1)
        assert np.polyfit(truth[pairs], matrix[pairs], 1)[0] == pytest.approx(1, abs=0.08)
    with closing(CalledFile(str(path))) as calls:
        tally = CallStatistics(np.zeros(SAMPLES, bool))
        for chunk in calls.chunks():
            tally.add(chunk)
    first = np.abs(principal_components(tally.kinship).scores[:, 0])
    assert first[DEPTH == 3].mean() == pytest.approx(first[DEPTH == 30].mean(), rel=0.08)


def test_a_sample_that_has_only_the_quieter_markers_is_not_taken_for_less_inbred():
    values = np.tile([[0.1, -0.1], [0.5, -0.5]], (1, 3))
    values[1, :2] = np.nan
    sums = KinshipSums(6)
    sums.add(Deviations(values, values**2, np.full(2, 0.25)))
    assert sums.covariances() == pytest.approx(0.52 * np.outer([1, -1] * 3, [1, -1] * 3))


def test_what_has_no_kinship(tmp_path, caplog):
    fit = "BIAS=1;OD=0;SEQERR=0.01"
    records = [f"c {at} . A G PASS {fit} {call(at)} {call(0)} ./././.:0,0" for at in range(3)]
    path = write_calls(tmp_path / "c.vcf", ["a", "b", "none"], records)
    matrix = table(path, "--format", "kinship-depth-free")[2]
    assert np.isnan(matrix).sum(axis=1).tolist() == [1, 1, 3]
    assert "5 entries are NA" in caplog.text
    with pytest.raises(PolygenoError, match=r"no chosen marker .* varies"):
        table(path, "--format", "kinship", "-s", "b")
