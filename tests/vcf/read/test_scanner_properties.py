"""The compiled scanners against htslib's parse, and under bounds checking."""

import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pysam
from hypothesis import given, settings
from hypothesis import strategies as st
from vcf_kit import AD_LINE, read_chunks, write_vcf

from polygeno.core.limits import MAX_DEPTH
from polygeno.vcf.read.chunk import Chunk

META = [
    "##contig=<ID=c>",
    AD_LINE,
    '##FORMAT=<ID=GT,Number=1,Type=String,Description="x">',
    '##FORMAT=<ID=XF,Number=.,Type=Float,Description="x">',
    '##FORMAT=<ID=XS,Number=1,Type=String,Description="x">',
]
SAMPLES = ("a", "b", "c")
COUNT = st.just(".") | st.integers(0, 300).map(str) | st.integers(0, MAX_DEPTH).map(str)
NUMBER = st.builds(
    format, st.floats(-1e6, 1e6, width=64), st.sampled_from([".3f", "g", "E", "+.0f"])
)


def joined(separator, values, least, most):
    return st.lists(values, min_size=least, max_size=most).map(separator.join)


@st.composite
def records(draw):
    alleles = draw(st.integers(1, 4))
    allele = st.sampled_from([".", *map(str, range(alleles))])
    values = {
        "GT": joined(draw(st.sampled_from("/|")), allele, 1, 6),
        "AD": st.just(".") | joined(",", COUNT, alleles, alleles),
        "XF": joined(",", st.just(".") | NUMBER, 1, 3),
        "XS": st.text("ab,.-/0", min_size=1, max_size=5),
    }
    keys = ["GT"] * draw(st.booleans()) + draw(st.permutations(["AD", "XF", "XS"]))
    # htslib cannot take a field that every sample has dropped.
    lengths = [len(keys), draw(st.integers(1, len(keys))), draw(st.integers(1, len(keys)))]
    cells = [":".join(draw(values[key]) for key in keys[:length]) for length in lengths]
    alts = ",".join("ACT"[: alleles - 1]) or "."
    return f"c 1 . G {alts} . . . {':'.join(keys)} {' '.join(cells)}"


def padded(values, width, filler):
    return [filler if value is None else value for value in [*values, *[None] * width][:width]]


@settings(max_examples=120, deadline=None, database=None, derandomize=True)
@given(st.lists(records(), min_size=1, max_size=3), st.permutations(SAMPLES))
def test_the_scanners_agree_with_htslib(tmp_path_factory, lines, order):
    path = write_vcf(tmp_path_factory.getbasetemp(), *lines, meta=META, samples=SAMPLES)
    # Random genotypes contradict random depths, which the reader would then put in order.
    with mock.patch.object(Chunk, "discord", return_value=[]):
        [chunk] = read_chunks(path, samples=order)
    assert not chunk.problems
    with pysam.VariantFile(path) as file:
        for site, record in enumerate(file):
            assert chunk.alleles(site) == record.alleles
            for index, sample in enumerate(record.samples[name] for name in order):
                counts = padded(sample["AD"], len(record.alleles), 0)
                genotype = sample["GT"] if "GT" in sample else ()  # noqa: SIM401
                has_ref = sample["AD"][0] is not None or (bool(genotype) and all(genotype))
                assert chunk.counts.depths.at(site)[:, index].tolist() == [
                    n * has_ref for n in counts
                ]
                found = chunk.format_values("XF", 2)[site, index]
                np.testing.assert_allclose(found, padded(sample["XF"], 2, np.nan), 1e-6, 1e-37)
                dosage = -1 if None in genotype or not genotype else np.count_nonzero(genotype)
                assert chunk.alt_dosages()[site, index] == dosage
                assert chunk.called_ploidy()[site, index] == len(genotype)


def test_damaged_records_stay_within_bounds():
    checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("fuzz_vcf.py"), "700"],
        env=os.environ | checked,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert int(done.stdout.split()[0]) > 200
