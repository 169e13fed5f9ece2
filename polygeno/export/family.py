"""The one full-sib family that a linkage map is built from."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polygeno.core.arrays import UNKNOWN, Ints
from polygeno.core.errors import OptionError, PolygenoError
from polygeno.core.names import KnownNames, nearest, some_names
from polygeno.samples.pedigree import Pedigree, not_in_the_file
from polygeno.samples.sheet import read_sheet
from polygeno.vcf.called import CalledFile, info_numbers
from polygeno.vcf.read.reader import Chunk

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Parent:
    name: str
    place: int | None  # in INFO/PDS
    column: int | None  # among the chosen samples
    ploidy: int  # as it was fitted, or 0

    def dosage(self, chunk: Chunk, site: int, calls: Ints) -> int:
        """PDS, which parents without reads have too; for a parent not in it, the call."""
        if self.place is None:
            return int(calls[self.column])
        dosage = info_numbers(chunk, site, "PDS", self.place + 1)[self.place]
        return int(dosage) if np.isfinite(dosage) else UNKNOWN


@dataclass(frozen=True)
class Family:
    parents: tuple[Parent, Parent]
    offspring: list[int]  # among the chosen samples

    @property
    def headings(self) -> list[str]:
        first, second = (parent.name for parent in self.parents)
        return [first, f"{second}_self" if first == second else second]

    def ploidies(self, chunk: Chunk, site: int, of_offspring: int) -> tuple[int, int]:
        """The parents' ploidies, which average to that of the offspring. 0 where nothing tells."""
        for parent, order in zip(self.parents, (1, -1), strict=True):
            own = parent.ploidy
            if not own and parent.column is not None:
                own = int(chunk.called_ploidy()[site, parent.column])
            if own > 1:  # a lone "." says nothing
                first, second = (own, 2 * of_offspring - own)[::order]
                return first, second
        return (0, 0) if of_offspring % 2 else (of_offspring, of_offspring)


def pedigree_of(calls: CalledFile, sheet: str | None) -> Pedigree:
    """The sheet that `fit` had will do, though some of its samples were left out of the fit."""
    known = KnownNames(calls.reader.all_samples)
    entries = read_sheet(sheet, known)[0] if sheet else []
    named = {name for entry in entries for name in (entry.sample, entry.mother, entry.father)}
    # While a sample has no row, an odd name may be a slip for it, which `Pedigree` refuses.
    if named.issuperset(known.names):
        absent: list[str] = []
        while more := [entry.sample for entry in not_in_the_file(entries, known)]:
            absent += more
            entries = [entry for entry in entries if entry.sample not in more]
        if absent:
            _log.warning(f"samples of {sheet} that {calls.name} lacks: {some_names(absent)}")
    return Pedigree(known, entries, [])


def find_family(calls: CalledFile, names: Sequence[str], sheet: str | None) -> Family:
    """The cross of `names`, or else the one fitted. A sheet or the fit tells who is in it."""
    fitted = calls.parents
    if len(names) > 2:
        raise OptionError("--parents takes one name (selfing) or two")
    if not names and not 1 <= len(fitted) <= 2:
        found = f"the parents {some_names(fitted)}" if fitted else "no family model"
        raise OptionError(f"{calls.name} has {found}; choose one cross with --parents A,B")
    names = names or fitted
    pedigree = pedigree_of(calls, sheet)
    known = pedigree.known
    mother, father = (_parent(calls, pedigree, known.spelling(names[at])) for at in (0, -1))
    if calls.has_later_generations and (mother.place, father.place) != (None, None):
        raise PolygenoError(
            f"{calls.name} was fitted as a later generation of its cross, but this format takes "
            "parents and their own offspring; use --format dosage"
        )

    offspring = _offspring(calls, pedigree, {mother.name, father.name}, bool(sheet))
    if not offspring:
        raise PolygenoError(f"no chosen sample is a child of {mother.name!r} × {father.name!r}")
    unread = all(known.spelling(p.name) not in known and p.column is None for p in (mother, father))
    if unread and mother != father and len(fitted) == 2:
        _log.warning(
            f"neither {mother.name} nor {father.name} was sequenced, so which has which dosage is "
            "arbitrary at each site, and a map would mix their chromosomes; sequence one of them"
        )
    return Family((mother, father), offspring)


def _offspring(calls: CalledFile, pedigree: Pedigree, pair: set[str], has_sheet: bool) -> list[int]:
    """A column for each child, as replicates share a call. The sheet's word is above the fit's."""
    individuals = [pedigree.by_sample[sample] for sample in calls.samples]
    fitted_as = {child: {name for name, _ in couple} for child, couple in calls.children.items()}
    is_chosen = has_sheet or len(calls.samples) < len(calls.reader.all_samples)
    if any(individual.parents for individual in pedigree.by_sample.values()):
        are_children = [{parent.name for parent in one.parents} == pair for one in individuals]
    elif len(calls.parents) > 2 and not is_chosen:
        if pair not in fitted_as.values():
            raise OptionError(
                f"{calls.name} holds several families; pick out this one's offspring with "
                "--sample-sheet, -s or -S"
            )
        are_children = [fitted_as.get(sample) == pair for sample in calls.samples]
    else:
        others = {*pair, *calls.parents, *calls.parent_samples}
        if pair in fitted_as.values():
            of_others = [name for name in calls.samples if fitted_as.get(name, pair) != pair]
            if of_others := [name for name in of_others if name not in others]:
                _log.warning(f"left out, as fitted to other parents: {some_names(of_others)}")
            others |= {pedigree.by_sample[name].name for name in of_others}
        are_children = [not one.blank and one.name not in others for one in individuals]
    columns: dict[str, int] = {}
    for column in np.flatnonzero(are_children).tolist():
        columns.setdefault(individuals[column].name, column)
    return list(columns.values())


def _parent(calls: CalledFile, pedigree: Pedigree, name: str) -> Parent:
    individual = pedigree.find(name, "--parents")
    own_samples = individual.samples if individual else []
    columns = [at for at, sample in enumerate(calls.samples) if sample in own_samples]
    name = individual.name if individual else name
    place = calls.parents.index(name) if name in calls.parents else None
    if place is None and not columns:
        hint = nearest(name, [*calls.parents, *calls.samples])
        raise PolygenoError(f"--parents: {name!r} is not a fitted parent or a chosen sample{hint}")
    return Parent(name, place, columns[0] if columns else None, calls.parent_ploidies.get(name, 0))
