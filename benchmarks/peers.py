"""Time polygeno beside updog, polyRAD and EBG, on one thread and the same file.

The peers get its first sites as ready matrices, and R's start is not timed; polygeno's time is that
of the whole process, from VCF to VCF. `ebg` must be on PATH, and the packages where Rscript looks.
"""

import argparse
import shutil
import subprocess
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pysam
from measure import fastest, load_file, print_table, timed

SITES, SAMPLES, PLOIDY, DEPTH = 20_000, 200, 4, 30
# As many as take each about a minute or less.
PEER_SITES = {"EBG": 2000, "polyRAD": 2000, "updog": 36}
METHODS = {"EBG": "hwe", "polyRAD": "IterateHWE", "updog": "norm"}


def _installed(peer: str) -> bool:
    if peer == "EBG":
        return bool(shutil.which("ebg"))
    probe = ["Rscript", "-e", f"library({peer})"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def _peer_seconds(peer: str, reads: Path, folder: Path) -> float:
    sites = PEER_SITES[peer]
    pysam.set_verbosity(0)  # the file needs no index
    with pysam.VariantFile(str(reads)) as file:
        counts = np.array([[s["AD"] for s in r.samples.values()] for r in islice(file, sites)])
    total, alt, errors = (folder / f"{name}.txt" for name in ("total", "alt", "errors"))
    if peer == "EBG":  # which marks a genotype without reads as -9
        counts[counts.sum(axis=2) == 0] = (0, -9)
    np.savetxt(total, counts.sum(axis=2).T, "%d", "\t")
    np.savetxt(alt, counts[..., 1].T, "%d", "\t")
    if peer == "EBG":
        np.savetxt(errors, np.full(sites, 0.005), "%g")
        files = "-t", total, "-a", alt, "-e", errors, "--prefix", folder / "ebg"
        return timed(f"ebg hwe --quiet -n {SAMPLES} -l {sites} -p {PLOIDY}", *files).seconds
    command = ["Rscript", Path(__file__).with_name("peers.R"), peer, PLOIDY, total, alt]
    return float(subprocess.check_output(list(map(str, command))).split()[-1])


def _rows(folder: Path, maker: Path | None) -> Iterator[list[str]]:
    reads = load_file(folder, maker, SITES, SAMPLES, PLOIDY, DEPTH)
    command = f"polygeno fit --quiet --ploidy {PLOIDY}", reads, "-o", folder / "calls.vcf.gz"
    ours = fastest(2, *command).seconds / SITES
    yield ["polygeno", f"{SITES:,}", f"{1000 * ours:.3g}", "1"]
    for peer, sites in PEER_SITES.items():
        name = f"{peer} `{METHODS[peer]}`"
        if not _installed(peer):
            yield [name, "skipped: not installed", "", ""]
            continue
        theirs = _peer_seconds(peer, reads, folder) / sites
        yield [name, f"{sites:,}", f"{1000 * theirs:,.4g}", f"{theirs / ours:,.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("build/bench"), help="for the inputs")
    parser.add_argument("--maker", type=Path, help="a script to make them, in place of simulate")
    asked = parser.parse_args()
    asked.folder.mkdir(parents=True, exist_ok=True)
    header = ["program", "sites", "ms a site", "times polygeno's"]
    print_table("Beside the peers", header, _rows(asked.folder, asked.maker))
