"""The table of `check-samples`: a sample sheet, the user's other columns, then the evidence."""

import re
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np

from polygeno.core.arrays import UNKNOWN
from polygeno.files.tables import format_cell, format_row
from polygeno.run.check_samples.verdicts import Verdicts
from polygeno.samples.columns import role_of
from polygeno.samples.contig_copies import spell_copies
from polygeno.samples.sheet import Entry

SHEET_COLUMNS = ("sample", "ploidy", "individual", "mother", "father")
EVIDENCE_COLUMNS = (
    "mean_depth",
    "ploidy_probability",
    "foreign_share",
    "aneuploid_contigs",
    "duplicate_log_odds",
    "stated_parents",
    "parentage",
    "likeliest_parents",
    "parents_probability",
    "verdict",
)


def _evidence(verdicts: Verdicts, sample: int) -> tuple[object, ...]:
    found = verdicts.found
    own = int(found.stated.individual[sample])
    stated, best = found.stated.parents[own].tolist(), found.pedigree.likeliest.get(own)
    return (
        None if verdicts.is_arrayed[sample] else round(verdicts.depth[sample], 2),
        round(found.ploidy_posterior[sample, found.ploidies.index(found.ploidy[sample])], 4),
        round(found.mixtures[sample].share, 2) if sample in found.mixtures else 0,
        spell_copies(verdicts.contig_copies(sample).items()),
        round(found.duplicates.log_odds[sample], 1),
        verdicts.couple(stated) if max(stated) != UNKNOWN else "",
        found.pedigree.scores[own],
        verdicts.likeliest_parents(own),
        best and round(best.probability, 4),
        verdicts.verdict(sample),
    )


def _unsequenced_rows(verdicts: Verdicts) -> Iterator[int]:
    """Parents without reads, where their children's rows do not tell all about them."""
    mended = verdicts.found.mended
    sequenced, children = range(mended.sequenced), mended.children()
    for parent in sorted(mended.ancestors(*sequenced).difference(sequenced)):
        differs = (mended.ploidy[children[parent]] != mended.ploidy[parent]).any()
        is_implied = not differs and (mended.parents[parent] == UNKNOWN).all()
        if not is_implied or mended.sheet.population[mended.source[parent]]:
            yield parent


def _as_typed(cell: str, delimiter: str) -> str:
    """A negative number is no formula."""
    return (
        cell
        if re.fullmatch(r"[-+][0-9.]+([eE][-+]?[0-9]+)?", cell)
        else format_cell(cell, delimiter)
    )


def write_checked_sheet(
    file: BinaryIO, verdicts: Verdicts, entries: Sequence[Entry], delimiter: str
) -> None:
    mended, names = verdicts.found.mended, verdicts.names
    rows = {entry.individual: entry for entry in entries} | {e.sample: e for e in entries[::-1]}
    headings = [heading for heading, _ in entries[0].others] if entries else []
    # The evidence of an earlier check gives way to this one's.
    is_earlier = all(name in headings or role_of(name) for name in EVIDENCE_COLUMNS)
    kept = [at for at, name in enumerate(headings) if not (is_earlier and name in EVIDENCE_COLUMNS)]
    ours = {*SHEET_COLUMNS, *EVIDENCE_COLUMNS}
    theirs = [f"your_{headings[at]}" if headings[at] in ours else headings[at] for at in kept]

    def own_cells(name: str, leader: str) -> list[str]:
        """Duplicates must agree on their population."""
        sources = (leader if role_of(headings[at]) == "population" else name for at in kept)
        return [
            rows[source].others[at][1] if source in rows else ""
            for at, source in zip(kept, sources, strict=True)
        ]

    def write(name: str, individual: int, label: str, own: list[str], evidence: Sequence) -> None:
        parents = ("" if p == UNKNOWN else names[p] for p in mended.parents[individual])
        first = (name, mended.ploidy[individual], label, *parents)
        cells = [format_cell(cell, delimiter) for cell in first]
        cells += [_as_typed(cell, delimiter) for cell in own]
        file.write((delimiter.join([*cells, ""]) + format_row(evidence, delimiter)).encode())

    file.write(format_row([*SHEET_COLUMNS, *theirs, *EVIDENCE_COLUMNS], delimiter).encode())
    leaders = np.unique(verdicts.found.duplicates.replicate)
    for sample, name in enumerate(verdicts.samples):
        individual = int(mended.individual[sample])
        has_label = len(verdicts.clones[individual]) > 1 or names[individual] != name
        own = own_cells(name, verdicts.samples[leaders[individual]])
        write(name, individual, names[individual] * has_label, own, _evidence(verdicts, sample))
    for parent in _unsequenced_rows(verdicts):
        evidence = [*[None] * (len(EVIDENCE_COLUMNS) - 1), "not sequenced"]
        write(names[parent], parent, "", own_cells(names[parent], names[parent]), evidence)
