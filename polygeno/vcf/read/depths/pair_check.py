"""Checks a pair of depth tags against the data: mistaking either gives sure, wrong calls."""

import logging
from collections.abc import Sequence

import numpy as np

from polygeno.core.arrays import Ints
from polygeno.core.errors import PolygenoError
from polygeno.vcf.read.chunk import Chunk
from polygeno.vcf.read.depths import scan_depths as scan
from polygeno.vcf.read.depths.fields import ROLES, Counting, DepthField

_log = logging.getLogger(__name__)

# Fewer cells than this prove nothing, and so small a share may be slips.
_ENOUGH_CELLS, _SLIPS = 20, 0.05


def check_pair(field: DepthField, chunks: Sequence[Chunk], name: str) -> None:
    """Refuse a reading of the two tags that these records contradict."""
    columns: list[tuple[Ints, ...]] = []
    for chunk in chunks:
        for site, own in enumerate(chunk.counts.fields):
            if own is field:
                reads, verdicts = chunk.counts.depths.at(site), chunk.counts.verdicts[site]
                dosages = chunk.alt_dosages()[site]
                columns.append((reads[0], reads[1:].sum(axis=0), verdicts, dosages))
    if not columns:
        return
    ref, alt, verdicts, dosages = np.concatenate(columns, axis=1)
    (first, second), roles = field.tags, ROLES[field.counting]
    as_read = f"{roles[0]}={first},{roles[1]}={second}"

    def fault(seen: str, instead: str) -> str:
        return f"{name}: {seen}; give --depth-field {instead}, or {as_read} if that is right"

    exceeding = (verdicts == scan.OVER_TOTAL).sum()
    if exceeding >= max(_ENOUGH_CELLS, _SLIPS * (ref + alt > 0).sum()):
        seen = f"{second} is often above {first}, so {first} is no total"
        other = "ref" if roles[1] == "alt" else "alt"
        raise PolygenoError(fault(seen, f"{other}={first},{roles[1]}={second}"))
    if field.counting == Counting.REF_ALT:
        for total, part, whole, some in ((first, second, ref, alt), (second, first, alt, ref)):
            # Two alleles' counts would cross about as often as they meet.
            equal, above = ((whole == some) & (some > 0)).sum(), (some > whole).sum()
            seen = f"{total} is as high as {part} or higher throughout, as a total is"
            message = fault(seen, f"total={total},alt={part} or total={total},ref={part}")
            if equal >= _ENOUGH_CELLS and above <= _SLIPS * equal:
                raise PolygenoError(message)
            if not above and (some > 0).sum() >= _ENOUGH_CELLS:
                _log.warning(message)
    shares = alt / np.maximum(ref + alt, 1)
    carriers, others = (shares[chosen & (ref + alt > 0)] for chosen in (dosages > 0, dosages == 0))
    if min(len(carriers), len(others)) >= _ENOUGH_CELLS and others.mean() > max(
        carriers.mean(), 0.5
    ):
        swapped = [{"ref": "alt", "alt": "ref"}.get(role, role) for role in roles]
        seen = "the samples whose GT has no ALT would have the most ALT reads"
        raise PolygenoError(fault(seen, f"{swapped[0]}={first},{swapped[1]}={second}"))
