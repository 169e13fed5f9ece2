"""A map's REF and ALT in place of a tag's bases, which may be of either strand."""

import logging
from collections.abc import Sequence

from polygeno.core.names import some_names
from polygeno.core.sites import VariantKey
from polygeno.core.unplaced import NO_BASES
from polygeno.importing.counts import CountedMarker, MarkerPlace
from polygeno.vcf.matching import other_strand, spelled_as

_log = logging.getLogger(__name__)


def with_bases_of_map(
    markers: Sequence[CountedMarker], places: Sequence[MarkerPlace | None]
) -> list[CountedMarker]:
    """Give each marker the map's alleles, and mark it as turned if its Ref is the map's ALT."""
    mapped = {
        at: (marker, place.bases)
        for at, (marker, place) in enumerate(zip(markers, places, strict=True))
        if place and place.bases and not marker.is_haplotypes
    }
    turned = {at: _is_turned(marker.alleles, bases) for at, (marker, bases) in mapped.items()}
    # A/T on the other strand looks like A/T turned round. The other markers show which happens.
    doubtful = {at for at, (marker, _) in mapped.items() if _is_palindrome(marker.alleles)}
    plain = [(mapped[at], turn) for at, turn in turned.items() if at not in doubtful]
    has_turned = any(turn for _, turn in plain)
    has_other_strand = any(
        turn is not None and marker.alleles != NO_BASES and {*marker.alleles} != {*bases}
        for (marker, bases), turn in plain
    )
    if has_turned and not has_other_strand:
        turned |= {
            at: mapped[at][0].alleles == mapped[at][1][::-1]
            for at in doubtful
            if turned[at] is not None
        }
    elif has_turned and doubtful:
        _log.warning(
            "the tags differ from the map both in strand and in which allele is REF, so at A/T and "
            "C/G markers Ref may be the map's ALT: "
            + some_names((markers[at].name for at in sorted(doubtful)), 3)
        )
    if unlike := [markers[at].name for at, turn in turned.items() if turn is None]:
        _log.warning(
            f"markers whose bases are the map's on neither strand keep their own: "
            f"{some_names(unlike, 3)}; see that the map is of this panel"
        )
    found = list(markers)
    for at, (marker, bases) in mapped.items():
        if turned[at] is not None:
            is_turned = bool(turned[at])
            found[at] = marker._replace(alleles=bases, on_tag_strand=False, is_turned=is_turned)
    return found


def _is_turned(tag: tuple[str, ...], bases: tuple[str, ...]) -> bool | None:
    """Say whether the tag's Ref is the map's ALT; None if they are different variants."""
    spelled = spelled_as(VariantKey("", 1, "marker", tag, True), VariantKey("", 1, "marker", bases))
    return None if spelled not in (bases, bases[::-1]) else spelled != bases


def _is_palindrome(alleles: tuple[str, ...]) -> bool:
    return other_strand(alleles[0]) == alleles[1]
