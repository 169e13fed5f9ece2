"""The header of a merge: every plate's declarations, and the other lines that all of them have."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from polygeno.core.errors import PolygenoError
from polygeno.core.unplaced import UNPLACED_CONTIG
from polygeno.merging.plates import Plate
from polygeno.vcf.header import Declaration, Header, plain_value
from polygeno.vcf.read.arrayed import ARRAYED_KEY
from polygeno.vcf.write.destination import ALLELE_DEPTHS

# The lines that list samples. The last two number the parents, who must then be the same.
_OF_SAMPLES = (
    ARRAYED_KEY,
    "polygeno_blanks",
    "polygeno_from_array",
    "polygeno_individuals",
    "polygeno_suspects",
    "polygeno_contig_copies",
)
_OF_PARENTS = "polygeno_families", "polygeno_children"
_LEARNED = "polygeno_learned"


def merged_header(
    plates: Sequence[Plate], samples: Sequence[str], contigs: Sequence[str]
) -> Header:
    header = Header(tuple(samples))
    if any(plate.has_depths for plate in plates):
        header.declare(ALLELE_DEPTHS)
    for plate in plates:
        for declared in plate.header.declared.values():
            for declaration in declared.values():
                _declare(header, declaration, plate.name)
    known = header.declared["contig"]
    header.declared["contig"] = {n: known[n] for n in (*contigs, UNPLACED_CONTIG) if n in known}

    shared = set.intersection(*(set(plate.header.meta) for plate in plates))
    lines = dict.fromkeys(line for plate in plates for line in plate.header.meta)
    listing = (*_OF_SAMPLES, *_OF_PARENTS)
    header.meta = [
        line for line in lines if line[0] == "ALT" or (line in shared and line[0] not in listing)
    ]
    for key in _OF_SAMPLES + _OF_PARENTS * bool(header.values("polygeno_parents")):
        if joined := _joined_lists(key, plates, samples):
            header.meta.append((key, plain_value(json.dumps(joined))))
    if not header.values(_LEARNED):
        # Each plate has its own estimates, but `export` must still warn if any calls borrowed.
        learned = _joined_lists(_LEARNED, plates, samples)
        if isinstance(learned, dict) and "linkage" in learned:
            header.meta.append((_LEARNED, json.dumps({"linkage": learned["linkage"]})))
    return header


def _declare(header: Header, new: Declaration, source: str) -> None:
    """Add a line, or widen the one that is there until the values of both fit it."""
    old = header.declared[new.kind].setdefault(new.id, new)
    if new.kind == "contig":
        lengths = {text for one in (old, new) for text in one.others if text.startswith("length=")}
        if len(lengths) > 1 and new.id != UNPLACED_CONTIG:
            raise PolygenoError(
                f"{source} gives {new.id} another length than an earlier file does; "
                "put all on one assembly"
            )
    elif old is not ALLELE_DEPTHS and (old.number, old.type) != (new.number, new.type):
        types = {old.type, new.type}
        number = old.number if old.number == new.number else "."
        wider = "Float" if types == {"Integer", "Float"} else "String"
        header.declared[new.kind][new.id] = replace(
            old, number=number, type=old.type if len(types) == 1 else wider
        )


def _joined_lists(key: str, plates: Sequence[Plate], samples: Sequence[str]) -> Any:
    """Join the plates' JSON under a key, with each sample under its name in the merge."""
    joined, merged_names = None, iter(samples)
    for plate in plates:
        names = dict(zip(plate.samples, merged_names, strict=False))
        for text in plate.header.values(key)[-1:]:
            try:
                joined = _united(joined, json.loads(text), names, is_outermost=True)
            except (TypeError, ValueError):
                raise PolygenoError(
                    f"{plate.name}: ##{key} is damaged; run polygeno fit anew"
                ) from None
    return joined


def _united(earlier: Any, value: Any, names: dict[str, str], is_outermost: bool = False) -> Any:
    """Add a value to the earlier plates'. Only its outermost keys can be samples."""
    if isinstance(value, dict):
        united = dict(earlier or {})
        for key, one in value.items():
            name = names.get(key, key) if is_outermost else key
            united[name] = _united(united.get(name), one, names)
        return united
    # A list of numbers describes the parents, and is the same in every plate.
    if not isinstance(value, list) or any(isinstance(one, int) for one in value):
        return value
    own = [
        names.get(one, one) if isinstance(one, str) else _united(None, one, names) for one in value
    ]
    return [*(earlier or []), *own]
