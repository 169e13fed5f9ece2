"""Random designs under random options: a refusal, or probabilities that add up."""

import numpy as np
import pytest
from model_kit import Vcf, run, write_reads, write_sheet

from polygeno.core.errors import PolygenoError

MODELS = [
    *(f"--model {name}" for name in ("auto", "hw", "norm", "bb", "flex", "inbreeding", "uniform")),
    *(f"--model {name}" for name in ("f1", "s1", "f1pp", "s1pp")),
    "--parents s0,s1",
    "--parents s0 --selfings 2",
    "--parents s0,s1 --double-reduction estimate",
    "--selfing-rate 1",
    "--inheritance 2+2,4",
    "--model custom --distribution 0,1,0,1,0",
    "--model inbred-lines --generations 3",
    "--model hw",
    "--model auto",
]
EXTRAS = [
    "--no-learn",
    "--no-outliers",
    "--impute",
    "--bias 1000",
    "--seq-error 0",
    "--overdispersion 0",
    "--overdispersion 0.99",
    "--contamination 0.5",
    "--blanks s2",
    "--linkage",
    "--structure",
]


def random_sheet(rng, folder, samples):
    rows = []
    for index, name in enumerate(samples):
        parents = rng.choice([*samples[:index], "gone", "0"], 2) if rng.random() < 0.5 else "00"
        rows.append((name, *parents, rng.integers(2)))
    return write_sheet(folder, "sample,mother,father,population", rows)


def random_site(rng, samples):
    alleles, depth = rng.choice([2, 2, 2, 3, 4]), rng.choice([0, 0.3, 3, 40, 1e6])
    shares = rng.dirichlet(np.full(alleles, rng.choice([0.05, 1, 20])), samples)
    return rng.multinomial(rng.poisson(depth, samples), shares)


def is_fitted(tmp_path, seed):
    rng = np.random.default_rng(seed)
    samples = [f"s{index}" for index in range(rng.choice([1, 3, 12, 30]))]
    sites = [random_site(rng, len(samples)) for _ in range(rng.choice([1, 5, 40]))]
    model, ploidy = str(rng.choice(MODELS)), rng.choice([1, 2, 3, 4, 4, 4, 4, 6, 10])
    options = [model, *rng.choice(EXTRAS, rng.integers(4), replace=False).tolist()]
    options += [f"--ploidy {2 if 'lines' in model else ploidy}"]
    if rng.random() < 0.3:
        options += ["--sample-sheet", random_sheet(rng, tmp_path, samples)]
    calls = tmp_path / "calls.vcf"
    calls.unlink(missing_ok=True)
    try:
        run("fit", write_reads(tmp_path / "reads.vcf", sites, samples), *options, "-o", calls)
    except PolygenoError:
        assert not calls.exists()
        return False
    records = Vcf(calls).records
    assert len(records) == len(sites)
    for record in records:
        assert "FitFailed" not in record.filter
        for sample in record.samples.values():
            if None not in sample.get("GP", [None]):
                assert sum(sample["GP"]) == pytest.approx(1, abs=0.01)
                assert 0 <= sum(sample["DS"]) <= len(sample["GT"]) + 0.01
            else:
                assert None in sample["GT"]
    return True


def test_random_options_on_random_reads(tmp_path):
    assert sum(is_fitted(tmp_path, seed) for seed in range(40)) >= 20
