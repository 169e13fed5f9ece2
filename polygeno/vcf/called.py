"""Reading back what `fit` wrote, for the commands downstream of it: export, plot and report."""

import json
import logging
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from polygeno.core.arrays import UNKNOWN, Bools, Floats, Floats32, Ints
from polygeno.core.errors import PolygenoError
from polygeno.core.marker_names import marker_name
from polygeno.vcf.allele_names import row_names
from polygeno.vcf.read.reader import Chunk
from polygeno.vcf.read.subset import EVERYTHING, Subset
from polygeno.vcf.record import FORMAT, format_keys
from polygeno.vcf.record import PLACEHOLDERS as PLACEHOLDERS


class CalledFile:
    """A VCF with genotypes. Wrap it in `contextlib.closing`."""

    def __init__(self, path: str, subset: Subset = EVERYTHING) -> None:
        self.reader = subset.open(path, need_depths=False)
        self.name, self.samples = self.reader.name, self.reader.samples
        self.inputs = [path, *subset.files]

    def close(self) -> None:
        self.reader.close()

    def chunks(self) -> Iterator[Chunk]:
        return map(self.reader.parse, self.reader.batches())

    @property
    def is_array(self) -> bool:
        """Whether it has genotypes that rest on no reads."""
        declared = self.reader.header.declared
        has_reads = "AD" in declared["FORMAT"] or "BIAS" in declared["INFO"]
        return "GT" in declared["FORMAT"] and not has_reads

    @property
    def is_arrayed(self) -> Bools:
        """Whether `fit` called each sample from an array, and not from reads."""
        named = self._listed("from_array", self._recorded("from_array", []), str)
        return np.isin(self.samples, named)

    def require(self, kind: str, tag: str) -> None:
        """Refuse a file that lacks one of our INFO or FORMAT fields, such as the input of `fit`."""
        if tag not in self.reader.header.declared[kind]:
            raise PolygenoError(f"{self.name} has no {kind}/{tag}; give the output of polygeno fit")
        if kind == "FORMAT" and not self.samples:
            raise PolygenoError(f"{self.name} has no samples")

    def require_read_model(self, allows_for_limits: bool = False) -> None:
        """Get ready to work from the reads. Refuses calls that lack them, or their model."""
        for kind, tag in (("FORMAT", "AD"), ("INFO", "BIAS"), ("INFO", "OD"), ("INFO", "SEQERR")):
            self.require(kind, tag)
        self.reader.settle_depths()
        if any(limits := self.reader.count_limits) and not allows_for_limits:
            logging.getLogger(__name__).warning(
                f"in {self.name} {limits}, but these figures take the counts as they stand, and "
                "are biased; fit counts without such limits, if they can be had"
            )

    @property
    def individuals(self) -> dict[str, str]:
        """The individual of each sample that does not bear its name, such as a replicate."""
        recorded = self._recorded("individuals", {})
        self._listed("individuals", list(recorded.values()), str)
        return recorded

    @property
    def blanks(self) -> list[str]:
        return self._listed("blanks", self._recorded("blanks", []), str)

    @property
    def parents(self) -> list[str]:
        """The parents of a family model, in the order of INFO/PDS."""
        return self._listed("parents", self._recorded("parents", []), str)

    @property
    def parent_ploidies(self) -> dict[str, int]:
        ploidies = self._recorded("families", {}).get("parent_ploidies", [])
        return dict(zip(self.parents, self._listed("families", ploidies, int), strict=False))

    @property
    def parent_samples(self) -> list[str]:
        """The samples of the parents, whose replicates have names of their own."""
        samples = self._recorded("families", {}).get("parent_samples", self.parents)
        return self._listed("families", samples, str)

    @property
    def children(self) -> dict[str, list[tuple[str, int]]]:
        """The name and ploidy of each sample's mother and father.

        Only after --linkage, or with several families.
        """
        if not self._recorded("children", []):
            return {}
        ploidies = self._recorded("families", {}).get("parent_ploidies", [])
        try:
            parents = list(zip(self.parents, self._listed("families", ploidies, int), strict=True))
            return {
                sample: [parents[family["parents"][side]] for side in range(2)]
                for family in self._recorded("children", [])
                for sample in self._listed("children", family["samples"], str)
            }
        except (LookupError, TypeError, ValueError):
            raise self._damaged("children") from None

    @property
    def has_later_generations(self) -> bool:
        return bool(self._recorded("families", {}).get("later_generations"))

    @property
    def linkage(self) -> str:
        """What the calls borrowed from, as Settings.linkage names it, or ""."""
        return str(self._recorded("learned", {}).get("linkage", ""))

    @property
    def suspects(self) -> dict[str, list[str]]:
        """The samples that `fit` warned of, by the reason for the warning."""
        recorded = self._recorded("suspects", {})
        return {reason: self._listed("suspects", names, str) for reason, names in recorded.items()}

    @cached_property
    def usual_ploidy(self) -> Ints:
        """The ploidy of each sample that has other copies of some contig, and 0 for the rest."""
        recorded = self._recorded("contig_copies", {})
        try:
            return np.array(
                [recorded.get(name, {"ploidy": 0})["ploidy"] for name in self.samples], int
            )
        except (LookupError, TypeError, ValueError, OverflowError):
            raise self._damaged("contig_copies") from None

    def at_other_copies(self, chunk: Chunk) -> Bools:
        """Return where a sample is not called at its ploidy, as [site, sample]."""
        return (self.usual_ploidy > 0) & (chunk.called_ploidy() != self.usual_ploidy)

    def _recorded(self, key: str, absent: Any) -> Any:
        """Return the JSON of one of our header lines, which must have the type of `absent`."""
        lines = self.reader.header.values(f"polygeno_{key}")
        with suppress(ValueError):
            if isinstance(value := json.loads(lines[-1]) if lines else absent, type(absent)):
                return value
        raise self._damaged(key)

    def _listed(self, key: str, values: Any, kind: type) -> list[Any]:
        if not isinstance(values, list) or not all(isinstance(value, kind) for value in values):
            raise self._damaged(key)
        return values

    def _damaged(self, key: str) -> PolygenoError:
        return PolygenoError(f"{self.name}: ##polygeno_{key} is damaged; run polygeno fit anew")


def site_name(chunk: Chunk, site: int) -> str:
    """Return the site's first ID, or else contig_position."""
    return next(iter(chunk.ids(site)), f"{chunk.contigs[site]}_{chunk.positions[site]}")


def names_by_alt(columns: list[bytes]) -> list[list[str]]:
    """List what a user may call each ALT of a record: an ID, its place, or its row in `export`."""
    contig, position, ids, _, listed = (text.decode(errors="replace") for text in columns[:5])
    names, alts = [*ids.split(";"), f"{contig}_{position}"], listed.upper().split(",")
    of_site = [f"{contig}:{position}", *names, *map(marker_name, names)]
    if len(alts) == 1:
        return [of_site]
    return [
        of_site + [marker_name(name, alt) for name in names] + [marker_name(own)] * bool(own)
        for alt, own in zip(alts, row_names(columns), strict=True)
    ]


def failed_filters(chunk: Chunk, site: int) -> list[str]:
    return [name for name in chunk.filters(site) if name != "PASS"]


def info_numbers(chunk: Chunk, site: int, tag: str, count: int) -> Floats:
    """Return the first `count` values of an INFO tag, NaN where they are missing."""
    values = np.full(count, np.nan)
    for at, text in enumerate((chunk.info_text(site, tag) or ".").split(",")[:count]):
        try:
            values[at] = np.nan if text == "." else float(text)
        except ValueError:
            raise PolygenoError(f"{chunk.describe(site)}: {tag}={text} is not a number") from None
    return values


def read_model_info(chunk: Chunk) -> dict[str, Floats]:
    """Return the INFO that says how DNA turns into reads, laid out as it was in `Calls.info`."""
    info = {tag: chunk.info_values(tag) for tag in ("OD", "SEQERR")}
    for tag, skipped in (("BIAS", 1), ("PARALOG", 0)):  # BIAS has no value for REF
        info[tag] = values = np.full(len(chunk.depths.reads), np.nan)
        for site, (first, end) in enumerate(pairwise(chunk.depths.first_row.tolist())):
            values[first + skipped : end] = info_numbers(chunk, site, tag, end - first - skipped)
    return info


def reads_by_sample(chunk: Chunk) -> Ints:
    """Return the reads of all alleles together, as [site, sample]."""
    return np.add.reduceat(chunk.depths.reads, chunk.depths.first_row[:-1], axis=0, dtype=np.int64)


def main_alt(chunk: Chunk, site: int) -> int:
    """Return the ALT allele that has the most reads, counted from 0."""
    alts = chunk.depths.at(site)[1:]
    return int(alts.sum(axis=1).argmax()) if len(alts) > 1 else 0


def mean_dosages(chunk: Chunk) -> Floats32:
    """Return DS as [site, sample, ALT], with NaN where it is missing. GT stands in for no DS."""
    means = chunk.format_values("DS", max(int(chunk.depths.alleles.max()) - 1, 1))
    for site, columns in enumerate(chunk.columns):
        if "DS" not in format_keys(columns[FORMAT]):
            copies = alt_copies(chunk, site).T
            means[site, :, : copies.shape[1]] = np.where(copies == UNKNOWN, np.nan, copies)
    return means


def doubt(chunk: Chunk) -> Floats:
    """Return the chance that each call is wrong, as [site, sample]: from GQ, or else NaN."""
    return 10 ** (-0.1 * chunk.format_values("GQ", 1)[..., 0].astype(float))


def alt_copies(chunk: Chunk, site: int) -> Ints:
    """Return the copies in GT as [ALT allele, sample], with UNKNOWN for no call."""
    alleles, together = len(chunk.depths.at(site)), chunk.alt_dosages()[site]
    if alleles == 2 or together.max(initial=0) <= 0:
        return np.broadcast_to(together, (alleles - 1, len(together)))
    calls = [cell.partition(b":")[0] for cell in chunk.samples.cells(site)]
    copies = np.array([_count_alts(call, alleles) for call in calls]).T
    if ((copies.sum(axis=0) != together) & (together != UNKNOWN)).any():
        raise PolygenoError(f"{chunk.describe(site)}: a GT names an allele that ALT does not list")
    return np.where(together == UNKNOWN, UNKNOWN, copies)


@lru_cache(maxsize=4096)
def _count_alts(call: bytes, alleles: int) -> tuple[int, ...]:
    called = call.replace(b"|", b"/").split(b"/")
    return tuple(called.count(b"%d" % allele) for allele in range(1, alleles))
