"""Every option under every model changes the records, is refused, or is named in a warning."""

import logging
import re

import pytest
from model_kit import run, write_sheet

from polygeno.core.errors import OptionError

SHARED = ["--selfing-rate 0.5", "--double-reduction 0.2", "--selfings 1", "--mating self"]
READS = ["--bias 0.5", "--overdispersion 0.1", "--seq-error 0.04", "--outlier-rate 0.2"]
MODELS = [
    *(f"--ploidy 4 --model {name}" for name in ("hw", "norm", "bb", "flex", "uniform", "f1")),
    "--ploidy 2 --model s1",
    "--ploidy 2 --model custom --distribution 1,2,3",
    "--inheritance 2+2",
    "--model inbred-lines --generations 3",
]


def outcome(folder, caplog, *words):
    caplog.clear()
    try:
        with caplog.at_level(logging.WARNING):
            run(*words, "-o", folder / "out.vcf")
    except OptionError:
        return None, ""
    records = (folder / "out.vcf").read_text().partition("#CHROM")[2]
    return re.sub(r"SIM_AF=[^;]*", "", records), caplog.text


def check(folder, caplog, command, options):
    plain, _ = outcome(folder, caplog, *command)
    assert plain
    for option in options:
        records, warnings = outcome(folder, caplog, *command, option)
        is_named = f"{option.split()[0]} has no effect" in warnings
        assert is_named == (records == plain), option


@pytest.fixture(scope="module")
def reads(tmp_path_factory):
    path = tmp_path_factory.mktemp("idle") / "reads.vcf"
    run("simulate --ploidy 4 --model f1 --samples 12 --sites 6 --depth 10 -o", path)
    return path


@pytest.mark.parametrize("model", [*MODELS, "--ploidy 4 --parents P1,P2"])
def test_fit(tmp_path, caplog, reads, model):
    options = [*SHARED, *READS, "--contamination 0.1"]
    check(tmp_path, caplog, ["fit", reads, "--no-learn", model], options)


def test_a_population_model_for_a_sheet_of_one_cross(tmp_path, caplog, reads):
    sheet = write_sheet(
        tmp_path, "sample,mother,father", [(f"s{i + 1}", "P1", "P2") for i in range(12)]
    )
    command = ["fit", reads, "--ploidy 4 --no-learn --sample-sheet", sheet]
    assert (
        outcome(tmp_path, caplog, *command, "--model norm")[0]
        == outcome(tmp_path, caplog, *command)[0]
    )
    assert "--model bb has no effect" in outcome(tmp_path, caplog, *command, "--model bb")[1]


@pytest.mark.parametrize("model", [*MODELS, "--ploidy 4 --parent-dosages 2,2"])
def test_simulate(tmp_path, caplog, model):
    options = [*SHARED, *READS, "--allele-freq 0.9", "--inbreeding 0.9", "--pairing 1"]
    check(tmp_path, caplog, ["simulate --samples 20 --sites 30 --allele-freq 0.3", model], options)
