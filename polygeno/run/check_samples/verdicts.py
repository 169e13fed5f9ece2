"""The findings of `check-samples` in words: a verdict for each sample, and the summary."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import UNKNOWN, Bools, Ints
from polygeno.core.names import some_names
from polygeno.model.learning.ploidy import FEWEST_SAMPLES
from polygeno.sample_checks.aneuploidy import FEWEST_SITES, Aneuploidy
from polygeno.sample_checks.findings import SampleFindings
from polygeno.sample_checks.parent_search import is_unreduced
from polygeno.sample_checks.ploidies import SURE
from polygeno.samples.sheet import NO_PARENT

_MOST_NAMES, _MOST_LINES = 20, 30
# A stated ploidy that the reads neither show nor question is this probable, and gets no remark.
_LIKELY = 0.9


class Remark(NamedTuple):
    text: str  # samples with the same text share a line of the summary
    detail: str = ""  # of this sample alone
    is_fault: bool = True


def _samples_by(individual: Ints) -> dict[int, list[int]]:
    samples = defaultdict(list)
    for sample, number in enumerate(individual.tolist()):
        samples[number].append(sample)
    return samples


class Verdicts:
    def __init__(self, found: SampleFindings, contigs: Sequence[str], is_arrayed: Bools) -> None:
        self.found, self.contigs, self.samples = found, contigs, found.stated.sheet.samples
        self.depth, self.is_arrayed = found.depth, is_arrayed
        self.aneuploidies: dict[int, list[Aneuploidy]] = defaultdict(list)
        for one in found.aneuploidies:
            self.aneuploidies[one.sample].append(one)
        self.clones = _samples_by(found.mended.individual)
        self._replicates = _samples_by(found.stated.sheet.individual)
        self.names = self._name_individuals()
        self._remarks = [list(self._remarks_on(sample)) for sample in range(len(self.samples))]
        # By sample, for those that have any.
        self.faults = {
            sample: self.verdict(sample)
            for sample, remarks in enumerate(self._remarks)
            if any(remark.is_fault for remark in remarks)
        }

    def _name_individuals(self) -> list[str]:
        """Name each by its sample, or by the sheet's label where no sample can stand for it."""
        lineage, taken = self.found.stated, set(self.samples)
        names = [lineage.sheet.names[source] for source in lineage.source]
        for individual, sample in enumerate(np.unique(self.found.duplicates.replicate).tolist()):
            label, clone = names[individual], [self.samples[s] for s in self.clones[individual]]
            needs_label = len(clone) > 1 or self.samples[sample].casefold() in NO_PARENT
            if needs_label and (label in clone or label not in taken):
                taken.add(label)
            else:
                names[individual] = self.samples[sample]
        return names

    def contig_copies(self, sample: int) -> dict[str, int]:
        """Join those stated and those found. Among duplicates, the deepest decides."""
        clone = sorted(self.clones[self.found.mended.individual[sample]], key=self.depth.item)
        copies: dict[str, int] = {}
        for each in clone:
            copies |= {
                self.contigs[one.contig]: one.copies for one in self.aneuploidies.get(each, ())
            }
        for each in clone:
            copies |= self.found.stated.sheet.copies_of(each)
        return copies

    def couple(self, parents: Sequence[int]) -> str:
        return " x ".join("unknown" if p == UNKNOWN else self.names[p] for p in parents)

    def likeliest_parents(self, individual: int) -> str:
        """Spell the parents that the search found; this is empty if there was no search."""
        best = self.found.pedigree.likeliest.get(individual)
        return " x ".join(
            self.couple([gamete.parent])
            + " (unreduced)" * is_unreduced(gamete, self.found.stated.ploidy)
            for gamete in (best.mating if best else ())
        )

    def _of_ploidy(self, sample: int) -> Iterator[Remark]:
        found = self.found
        ploidy, stated = int(found.ploidy[sample]), int(found.stated_ploidy[sample])
        chances = dict(zip(found.ploidies, found.ploidy_posterior[sample].tolist(), strict=True))
        chance = chances.pop(ploidy)
        is_sure = chance >= (_LIKELY if ploidy == stated else SURE)
        if unlisted := found.unlisted_ploidy[sample]:
            yield Remark(f"ploidy more like {unlisted}, which --ploidy does not list")
        elif not is_sure:
            second, is_changed = max(chances, key=chances.__getitem__), stated not in (0, ploidy)
            text = f"ploidy uncertain: {ploidy} or {second}" + f", stated as {stated}" * is_changed
            yield Remark(text, is_fault=is_changed)
        if stated not in (0, ploidy) and (unlisted or is_sure):
            yield Remark(f"ploidy {ploidy}, not {stated}")

    def _of_duplicates(self, sample: int) -> Iterator[Remark]:
        clone = set(self.clones[self.found.mended.individual[sample]])
        stated = set(self._replicates[self.found.stated.sheet.individual[sample]])
        for text, others in (("duplicate", clone - stated), ("not a replicate", stated - clone)):
            if others:
                yield Remark(text, f"of {some_names([self.samples[s] for s in sorted(others)], 3)}")

    def _of_parents(self, sample: int) -> Iterator[Remark]:
        found, pedigree = self.found, self.found.pedigree
        own = int(found.stated.individual[sample])
        if own in pedigree.swapped:
            yield Remark("swapped", f"with {self.names[pedigree.swapped[own]]}")
            return
        if own in pedigree.impostors:
            yield Remark("not the parent of a family that names it")
        stated = [pedigree.swapped.get(p, p) for p in found.stated.parents[own].tolist()]
        best = pedigree.likeliest.get(own)
        named = [gamete.parent for gamete in best.mating] if best else stated
        written = found.mended.parents[found.mended.individual[sample]].tolist()
        is_new = stated == [UNKNOWN] * 2
        instead = "" if is_new else f", not a child of {self.couple(stated)}"
        if named != [UNKNOWN] * 2 and written == [UNKNOWN] * 2:
            text = self.likeliest_parents(own) or self.couple(stated)
            if (
                is_new
                and found.mended.ploidy[own] == found.mended.ploidy[max(named)]
                and "(unr" not in text
            ):
                yield Remark(f"parent or child of {self.names[max(named)]}", is_fault=False)
            else:
                yield Remark(f"child of {text}, which the sheet cannot hold")
        elif sorted(named) == sorted(stated):
            if own in pedigree.suspects and own not in pedigree.impostors:
                yield Remark("fits its stated kin poorly, but no one fits better")
        elif named == [UNKNOWN] * 2:
            yield Remark(f"parents unknown{instead}")
        elif named[0] == named[1]:
            yield Remark(f"self of {self.names[named[0]]}{instead}", is_fault=not is_new)
        else:
            is_added = set(stated) - {UNKNOWN} <= set(named) and UNKNOWN in stated
            yield Remark(
                f"child of {self.couple(named)}{instead * (not is_added)}", is_fault=not is_added
            )

    def _remarks_on(self, sample: int) -> Iterator[Remark]:
        found = self.found
        if found.stated.sheet.blank[sample]:
            return
        if not self.depth[sample]:
            yield Remark("no calls" if self.is_arrayed[sample] else "no reads")
            return
        if mixture := found.mixtures.get(sample):
            source = (
                "foreign" if mixture.source == UNKNOWN else f"of {self.samples[mixture.source]}"
            )
            yield Remark("mixed DNA", f"({mixture.share:.0%} {source})")
        yield from self._of_ploidy(sample)
        for one in self.aneuploidies.get(sample, ()):
            copies = "1 copy" if one.copies == 1 else f"{one.copies} copies"
            yield Remark("aneuploid", f"({copies} of {self.contigs[one.contig]})")
        yield from self._of_duplicates(sample)
        yield from self._of_parents(sample)

    def verdict(self, sample: int) -> str:
        remarks = (f"{text} {detail}".strip() for text, detail, _ in self._remarks[sample])
        return "; ".join(remarks) or ("blank" if self.found.stated.sheet.blank[sample] else "ok")

    def headline(self, depth_source: str) -> str:
        counts = sorted(Counter(self.found.ploidy[self.depth > 0].tolist()).items())
        ploidies = ", ".join(f"{count:,} of ploidy {ploidy}" for ploidy, count in counts)
        return f"samples: {ploidies}; sites: {len(self.found.sites):,}; depths from {depth_source}"

    def _of_thin_reads(self) -> Iterator[str]:
        found = self.found
        in_doubt = found.is_open & (self.depth > 0) & (found.ploidy_posterior.max(axis=1) < SURE)
        if in_doubt.any():
            yield (
                f"the reads are too few to tell the ploidy of {in_doubt.sum():,} samples, or suit "
                "several alike; if you know it, give it in a ploidy column of the sheet"
            )

    def summary(self) -> Iterator[str]:
        """Say only what the sheet did not."""
        lines: dict[Remark, list[str]] = defaultdict(list)
        for name, remarks in zip(self.samples, self._remarks, strict=True):
            for remark in remarks:
                lines[remark._replace(detail="")].append(f"{name} {remark.detail}".strip())
        ordered = sorted(lines, key=lambda remark: (not remark.is_fault, -len(lines[remark])))
        for remark in ordered[:_MOST_LINES]:
            yield f"{remark.text}: {some_names(lines[remark], _MOST_NAMES)}"
        if len(ordered) > _MOST_LINES:
            yield f"and {len(ordered) - _MOST_LINES:,} more findings, in the column `verdict`"
        if not lines:
            yield "nothing differs from what was stated"
        yield from self._of_thin_reads()
        if self.is_arrayed.any():
            yield "an array's calls were made for one ploidy, and may hide another, or mixed DNA"
        if len(self.found.ploidies) == 1 and not self.is_arrayed.all():
            yield "a ploidy that is wrong for the whole set shows only if --ploidy lists others"
        if np.count_nonzero(self.depth) < FEWEST_SAMPLES:
            yield f"mixed DNA not tested: it takes {FEWEST_SAMPLES} samples"
        if not self.found.contigs_tested:
            yield f"aneuploidy not tested: it takes 3 samples and 2 contigs of {FEWEST_SITES} sites"
