"""The read counts of a run of records, as each record states them, and what is wrong with them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from polygeno.core.arrays import UNREAD, Depths, Ints, Status
from polygeno.core.count_limits import NO_LIMITS, CountLimits
from polygeno.core.limits import MAX_ALLELES, MAX_DEPTH
from polygeno.files.streams import shorten
from polygeno.files.text import decode
from polygeno.vcf.bytewise import SampleText
from polygeno.vcf.fields import STATUS_FILTERS
from polygeno.vcf.read.depths import scan_depths as scan
from polygeno.vcf.read.depths.fields import AD, Counting, DepthField, choose_field, present_fields
from polygeno.vcf.read.depths.scan import ABSENT
from polygeno.vcf.record import (
    FILTER,
    FORMAT,
    PLACEHOLDERS,
    SAMPLES,
    Record,
    alleles_of,
    format_keys,
)

_EARLIER_VERDICTS = {STATUS_FILTERS[status].id.encode(): status for status in UNREAD}
_PLACEHOLDERS = {allele.encode() for allele in PLACEHOLDERS}


@dataclass(frozen=True)
class Selection:
    """What is to be read from each record."""

    all_samples: tuple[str, ...]
    columns: Ints  # [chosen sample] its place among them
    depth_fields: tuple[DepthField, ...]
    # The rest is what the first records have shown. This is None where GT is no evidence.
    swap_log_odds: float | None = None
    limits: CountLimits = NO_LIMITS
    has_atoms: bool = False


class RecordCounts:
    """The reads that each record states. A malformed cell has none.

    A site that is left with no reads for that reason is one of the `problems`.
    """

    def __init__(
        self,
        batch: Sequence[Record],
        columns: Sequence[list[bytes]],
        samples: SampleText,
        selection: Selection,
    ) -> None:
        """Scan the records. `columns` are those of each record, with its samples as the last."""
        self._columns, self._samples, self._selection = columns, samples, selection
        self.fields: list[DepthField | None] = []  # [site] where its counts came from
        self.problems: dict[int, str] = {}
        self.status = np.zeros(len(batch), np.uint8)  # [site] not 0 at the sites of `problems`
        where = self._layouts(batch)
        shape = len(batch), len(selection.columns)
        found = scan.DepthScan(
            reads=np.zeros((len(where.slots), shape[1]), np.int32),
            unlisted=np.zeros(shape, np.int32),
            verdicts=np.zeros(shape, np.uint8),
            untidy=np.zeros(len(batch), bool),
        )
        if found.reads.size:
            scan.scan_depths(samples, where, np.zeros(scan.SCRATCH_SIZE, np.int64), found)
        self.depths = Depths(found.reads, where.first_row)
        self.unlisted, self.verdicts, self._untidy = found.unlisted, found.verdicts, found.untidy
        if any(selection.limits):
            self._forget_censored_reads(selection.limits)
        worst = self.verdicts.max(axis=1, initial=scan.SOUND)
        for site in np.flatnonzero(worst >= scan.MALFORMED).tolist():
            if worst[site] == scan.TOO_DEEP:
                raise batch[site].fault(self.explain(site, int(self.verdicts[site].argmax())))
            if not self.depths.at(site).any():
                first = int((self.verdicts[site] >= scan.MALFORMED).argmax())
                self.refuse(site, self.explain(site, first))

    def refuse(self, site: int, problem: str, status: Status = Status.BAD_DEPTH) -> None:
        self.problems[site], self.status[site] = problem, status
        self.depths.at(site)[:] = self.unlisted[site] = 0

    def reorder(self, site: int, order: Ints) -> None:
        """Give each allele the count that stood at its place in `order`."""
        self.depths.at(site)[:] = self.depths.at(site)[order]
        self._untidy[site] = True

    def restate(self, depths: Depths, sites: Ints) -> None:
        """Take counts in which these sites have more alleles, so that each needs a new AD."""
        self.depths, self._untidy[sites] = depths, True

    def needs_ad(self, site: int) -> bool:
        """Say whether the record has counts, but no AD that says just what they do."""
        field = self.fields[site]
        if field is None or field == AD:
            return bool(self._untidy[site])
        return "AD" in field.tags or "AD" not in format_keys(self._columns[site][FORMAT])

    def explain(self, site: int, sample: int) -> str:
        """Say what is wrong with a cell that is not sound."""
        who = f"sample {self._selection.all_samples[self._selection.columns[sample]]}"
        cell, verdict = decode(self._samples.cell(site, sample)), self.verdicts[site, sample]
        keys, field = format_keys(self._columns[site][FORMAT]), self.fields[site]
        if field is None or verdict == scan.BARE_CARRIER:
            return f"{who} has '{shorten(cell)}' for {':'.join(keys)}"
        if verdict == scan.EXTRA_FIELDS:
            return f"{who} has '{shorten(cell)}', which is more fields than {':'.join(keys)}"
        values = dict(zip(keys, cell.split(":"), strict=False))
        shown = " and ".join(f"{tag}={shorten(values.get(tag, '.'))}" for tag in field.tags)
        expected = {
            Counting.REF_ALT_STRANDS: "2 alleles on 2 strands",
            Counting.LOCAL: "REF and the local alleles",
        }.get(
            field.counting,
            f"{len(self.depths.at(site))} alleles" + " on 2 strands" * bool(field.strands),
        )
        reasons = {
            scan.UNKNOWN_REF: "and no DP that gives the rest",
            scan.OVER_TOTAL: "which is more reads than its total",
            scan.NOT_AN_ALT: "but local alleles are distinct numbers of ALT alleles",
            scan.NOT_A_COUNT: "but reads are counted in whole numbers from 0",
            scan.WRONG_LENGTH: "which is not one count for each of "
            + ("4 bases" if field.bases else expected),
            scan.TOO_DEEP: f"but the limit is {MAX_DEPTH:,} reads of an allele",
        }
        return f"{who} has {shown}, {reasons[verdict]}"

    def _forget_censored_reads(self, limits: CountLimits) -> None:
        """DP may still count the reads that a limit has hidden, and those are no lost allele's."""
        reads, starts = self.depths.reads, self.depths.first_row[:-1]
        room = np.where(reads > 0, MAX_DEPTH, limits.floor - 1) * limits.hides(reads)
        self.unlisted[self.unlisted <= np.add.reduceat(room, starts)] = 0

    def _layouts(self, batch: Sequence[Record]) -> scan.DepthLayouts:
        layouts: list[tuple[int, ...]] = []
        slots: list[int] = []
        first_row = [0]
        usual_proof = scan.NO_PROOF if self._selection.swap_log_odds is None else scan.BY_CALL
        for site, columns in enumerate(self._columns):
            alleles, keys = alleles_of(columns), format_keys(columns[FORMAT])
            if len(alleles) > MAX_ALLELES:
                raise batch[site].fault(
                    f"{len(alleles)} alleles, but the limit is {MAX_ALLELES}; "
                    f"leave such sites out with `bcftools view -M{MAX_ALLELES}`"
                )
            present = _present(self._selection.depth_fields, columns[FORMAT])
            field = choose_field(present, keys, alleles, columns[SAMPLES])
            own_slots = field.slots(alleles) if field else None
            proof = scan.BY_RECORD if _PLACEHOLDERS.issuperset(alleles[1:]) else usual_proof
            if field and own_slots is None:
                self.problems[site], self.status[site] = field.shortcoming, Status.BAD_DEPTH
                proof = scan.NO_PROOF
            elif earlier := _earlier_verdict(columns[FILTER]):
                # The counts or calls at fault have been blanked since.
                self.problems[site] = f"it has the {earlier.decode()} filter from an earlier run"
                self.status[site] = _EARLIER_VERDICTS[earlier]
                own_slots, proof = None, scan.NO_PROOF
            self.fields.append(field)
            read = field if own_slots else None
            layouts.append(_layout(read, columns[FORMAT], len(alleles), proof))
            slots += own_slots or [ABSENT] * len(alleles)
            first_row.append(len(slots))
        return scan.DepthLayouts(
            *(np.array(part, np.int64) for part in (layouts, slots, first_row))
        )


@lru_cache(maxsize=1024)
def _earlier_verdict(filters: bytes) -> bytes | None:
    return next((name for name in filters.split(b";") if name in _EARLIER_VERDICTS), None)


@lru_cache(maxsize=1024)
def _present(wanted: tuple[DepthField, ...], column: bytes) -> list[DepthField]:
    return present_fields(wanted, format_keys(column))


@lru_cache(maxsize=1024)
def _layout(field: DepthField | None, column: bytes, alleles: int, proof: int) -> tuple[int, ...]:
    """Return a row of `DepthLayouts.fields`."""
    keys = format_keys(column)
    total = "DP" if "DP" in keys else "MIN_DP"  # which is all that some reference blocks have
    gt, dp = (keys.index(tag) if tag in keys else ABSENT for tag in ("GT", total))
    if field is None:
        # With depths for none of the carriers, those of the others would only mislead.
        dp = dp if proof == scan.BY_RECORD else ABSENT
        return (Counting.ALLELES, ABSENT, 0, ABSENT, 0, 0, gt, dp, len(keys), proof)
    first, second = [*map(keys.index, field.tags), ABSENT][:2]
    first_length, second_length = {
        Counting.ALLELES: (len(field.bases) or alleles, 0),
        Counting.REF_ALT: (1, alleles - 1),
        Counting.TOTAL_ALT: (max(alleles - 1, 1), alleles - 1),
        Counting.TOTAL_REF: (1, 1),
        Counting.STRANDS: (alleles, alleles),
        Counting.REF_ALT_STRANDS: (4, 0),
        Counting.LOCAL: (alleles, alleles),
    }[field.counting]
    if field.strands:
        first_length *= 1 if field.has_total else 2
        second_length *= 2
    tags = (first, first_length, second, second_length, field.strands)
    return (field.counting, *tags, gt, dp, len(keys), proof)
