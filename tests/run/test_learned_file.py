"""`learn` and `fit --learned`: shards that equal the whole, and files that do not fit."""

import gzip
import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pysam
import pytest
from command_kit import PROGRAM, invoke, panel_text, records_in
from vcf_kit import field_of, write_vcf

from polygeno.core.errors import PolygenoError
from polygeno.run import study

FIXTURES = Path(__file__).with_name("fixtures")
TEST_DATA = Path(__file__).parents[2] / "test_data"


@pytest.fixture(scope="module")
def reads(tmp_path_factory):
    path = tmp_path_factory.mktemp("learned") / "reads.vcf"
    path.write_text(panel_text(20))
    return path


@pytest.fixture(scope="module")
def learned(reads):
    path = reads.with_name("panel.json")
    invoke("learn", reads, "--ploidy", 4, "--model", "norm", "--depth-field", "AD", "-o", path)
    return path


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("panel", ""),
        ("panel", "--model inbreeding --no-learn"),
        ("panel", "--linkage"),
        ("cross", "--parents P1,P2"),
        ("cross", "--parents P1,P2 --structure"),
    ],
)
def test_shards_equal_the_whole(tmp_path, name, options):
    source, saved = tmp_path / "reads.vcf.gz", tmp_path / "panel.json"
    source.write_bytes((TEST_DATA / f"{name}.vcf.gz").read_bytes())
    pysam.tabix_index(str(source), preset="vcf")
    whole = records_in(invoke("fit", source, "--ploidy", 4, *options.split()).stdout)
    invoke("learn", source, "--ploidy", 4, *options.split(), "-o", saved)
    contig, edge = whole[40][0], int(whole[40][1])
    others = [name for name in dict.fromkeys(record[0] for record in whole) if name != contig]
    regions = [f"{contig}:1-{edge - 1}", f"{contig}:{edge}", f"{contig}:{edge + 1}-", *others]
    shards = [invoke("fit", source, "--learned", saved, "-r", region) for region in regions]
    assert [record for shard in shards for record in records_in(shard.stdout)] == whole


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--ploidy 6", "gives 's1' the ploidy 4, but this run 6"),
        ("-s ^s3,s4", "has sample 's3', which this run lacks, and 1 more"),
        ("-s " + ",".join(f"s{n}" for n in range(12, 0, -1)), "same samples in another order"),
        ("--model hw", "learned with --model norm, but this run has --model hw"),
        ("--bias 1", "learned with no --bias, but this run has --bias 1.0"),
        ("--no-learn", "but this run has --no-learn"),
        ("--linkage", "but this run has --linkage"),
        ("--depth-field RO,AO", "learned with --depth-field AD, but this run has RO,AO"),
        ("--parents s1,s2", "gives 's3' the parents none, but this run s1 × s2"),
        ("--blanks s2", "gives 's2' the role sample, but this run blank"),
    ],
)
def test_a_mismatch_is_refused_and_explained(tmp_path, reads, learned, options, message):
    both = reads.read_text().replace("##FORMAT", "##FORMAT=<ID=RO>\n##FORMAT=<ID=AO>\n##FORMAT")
    (tmp_path / "reads.vcf").write_text(both)
    with pytest.raises(PolygenoError, match=message):
        invoke("fit", tmp_path / "reads.vcf", "--learned", learned, *options.split())


def test_options_that_agree_may_be_repeated(reads, learned):
    repeated = "--ploidy", "4x", "--model", "norm", "--depth-field", "FORMAT/AD"
    with_options = invoke("fit", reads, "--learned", learned, *repeated)
    assert with_options.stdout == invoke("fit", reads, "--learned", learned).stdout


def test_the_depth_field_comes_from_the_file(tmp_path):
    source = write_vcf(tmp_path, "c 5 . G A . . . AD:RO:AO 40,0:0:40 40,0:0:40")
    invoke("learn", source, "--ploidy", 2, "--depth-field", "RO,AO", "-o", tmp_path / "panel.json")
    [record] = records_in(invoke("fit", source, "--learned", tmp_path / "panel.json").stdout)
    assert field_of(record, "GT") == ["1/1", "1/1"]
    invoke("learn", source, "--ploidy", 2, "-o", tmp_path / "panel.json")
    with pytest.raises(PolygenoError, match="learned with no --depth-field, but this run has"):
        invoke("fit", source, "--learned", tmp_path / "panel.json", "--depth-field", "RO,AO")


@pytest.mark.parametrize("options", [(), ("--no-learn", "--model", "hw")])
def test_learning_from_a_pipe_reads_all_of_it_as_from_a_file(tmp_path, options):
    (tmp_path / "reads.vcf").write_text(panel_text(4500))
    from_file = invoke("learn", tmp_path / "reads.vcf", "--ploidy", 4, *options).stdout
    with subprocess.Popen(["cat", tmp_path / "reads.vcf"], stdout=subprocess.PIPE) as cat:
        command = [*PROGRAM, "learn", "-", "--ploidy", "4", *options]
        from_pipe = subprocess.check_output(command, stdin=cat.stdout, text=True)
    assert (cat.returncode, from_pipe) == (0, from_file)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], r"line \d+: not valid JSON"),
        (lambda text: "[1]", "was not written by `polygeno learn`"),
        (lambda text: text.replace('"ploidy": [4', '"ploidy": [99'), "was changed after"),
        (lambda text: text.replace('_version": 3', '_version": 4'), "version 4, but this polygeno"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, reads, learned, change, message):
    (tmp_path / "panel.json").write_text(change(learned.read_text()))
    with pytest.raises(PolygenoError, match=message):
        invoke("fit", reads, "--learned", tmp_path / "panel.json")


def test_settings_from_a_later_release_are_not_ignored(tmp_path, reads, learned):
    saved = json.loads(learned.read_text())
    saved["settings"]["new_option"] = True
    saved["checksum"] = study.checksum(saved)
    (tmp_path / "panel.json").write_text(json.dumps(saved))
    with pytest.raises(PolygenoError, match="does not know; upgrade polygeno"):
        invoke("fit", reads, "--learned", tmp_path / "panel.json")


def test_relatedness_of_version_1_is_still_used():
    reads, stored = FIXTURES / "populations.vcf.gz", FIXTURES / "learned-v1-structure.json"
    plain, informed = (
        float(re.search(r"wrong calls ([\d.]+)", invoke("fit", reads, *options).stderr)[1])
        for options in (("--ploidy", 4, "--model", "bb"), ("--learned", stored))
    )
    assert informed < 0.95 * plain


def test_a_file_of_version_1_still_opens():
    """Users keep these files. When this fails, mend the reader, and never the fixture."""
    done = invoke("fit", FIXTURES / "family.vcf", "--learned", FIXTURES / "learned-v1.json")
    assert "learned from 4 sites" in done.stderr
    calls = [field_of(record, "GT") for record in records_in(done.stdout)]
    assert [[call.count("1") for call in site] for site in calls] == [
        [1, 0, 0, 1, 2, 4],
        [4, 2, 3, 3, 0, 1],
        [2, 1, 1, 2, 3, 2],
        [0, 1, 0, 1, 1, 0],
    ]
    assert [len(call.split("/")) for call in calls[0]] == [4, 2, 3, 3, 4, 4]


def test_a_stored_file_with_artefacts_still_opens():
    reads, stored = FIXTURES / "messy.vcf.gz", FIXTURES / "learned-artefacts.json"
    done = invoke("fit", reads, "--learned", stored)
    assert "4% of sites have a paralog; 12% of sites have null or weak copies" in done.stderr
    paralogs = [record[7] for record in records_in(done.stdout) if "Paralog" in record[6]]
    assert sum("paralog" in re.search("SIM_KIND=([^;]*)", info)[1] for info in paralogs) >= 3


def test_a_stored_cross_of_version_1_gives_the_calls_that_it_gave():
    done = invoke("fit", FIXTURES / "cross.vcf.gz", "--learned", FIXTURES / "learned-v1-cross.json")
    assert "the dosages of one cross" in done.stderr
    stored = gzip.decompress((FIXTURES / "calls-v1-cross.vcf.gz").read_bytes()).decode()
    now, then = (
        np.array([field_of(record, "GT") for record in records_in(text)])
        for text in (done.stdout, stored)
    )
    assert (now == then).mean() > 0.995


def test_a_stored_error_rate_of_an_array_is_still_used():
    reads, stored = FIXTURES / "merged.vcf.gz", FIXTURES / "learned-v3-array.json"
    done = invoke("fit", reads, "--learned", stored)
    assert "in the array's calls: 0.0" in done.stderr
    only_arrayed = [int(field_of(record, "GQ")[5]) for record in records_in(done.stdout)]
    assert 5 < np.median(only_arrayed) < 14


def test_a_stored_spectrum_still_opens():
    reads, stored = FIXTURES / "cytotypes.vcf.gz", FIXTURES / "learned-v2-spectrum.json"
    done = invoke("fit", reads, "--learned", stored)
    assert "model: spectrum" in done.stderr
    calls = [field_of(record, "GT") for record in records_in(done.stdout)]
    differ = [site for site in calls if site[:2] == ["1/1", "0/0"]]
    assert len(differ) > 10
    assert np.mean([site[2] == "0/0/1/1" for site in differ]) > 0.9
