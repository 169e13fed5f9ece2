"""Accuracy and calibration on a folder of panels, beside the peers' figures.

A panel is NAME.vcf.gz and NAME.truth.tsv.gz. Its ploidy is its highest true dosage, and samples P1
and P2 make it a cross. peers.tsv, if there is one, has the columns panel, method and error.
"""

import argparse
import csv
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from measure import print_table, timed
from score import read_truth, score

# polyRAD's methods that look beyond one site.
_BORROWING = re.compile("struct|mapping")


def _best_peer(folder: Path, panel: str, borrowing: bool) -> tuple[float, str] | None:
    if not (folder / "peers.tsv").exists():
        return None
    with (folder / "peers.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["panel"] == panel]
    allowed = [row for row in rows if borrowing or not _BORROWING.search(row["method"])]
    return min(((float(row["error"]), row["method"]) for row in allowed), default=None)


def _rows(folder: Path, calls: Path, linkage: bool) -> Iterator[list[str]]:
    for truth in sorted(folder.glob("*.truth.tsv.gz")):
        panel, sites = truth.name.removesuffix(".truth.tsv.gz"), read_truth(truth).values()
        options = f"--ploidy {max(max(site.values(), default=0) for site in sites)}"
        options += " --parents P1,P2" * any({"P1", "P2"} <= site.keys() for site in sites)
        reads = folder / f"{panel}.vcf.gz"
        timed("polygeno fit --quiet", reads, options, "--linkage" * linkage, "-o", calls)
        found, peer = score(calls, truth), _best_peer(folder, panel, linkage)
        against = (
            [f"{peer[0]:.4f}, {peer[1]}", f"{found.error / peer[0]:.2f}"] if peer else ["", ""]
        )
        yield [panel, *(f"{value:.4f}" for value in found), *against]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    panels = parser.parse_args().folder
    header = ["panel", "error", "predicted", "RMSE", "best peer", "ratio"]
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "calls.vcf")
        print_table("Site by site", header, _rows(panels, output, linkage=False))
        print_table("With --linkage", header, _rows(panels, output, linkage=True))
