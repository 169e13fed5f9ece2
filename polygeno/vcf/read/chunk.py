"""A batch of records as arrays: their read counts, and whatever else is asked of them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from polygeno.core.arrays import UNKNOWN, Depths, Floats, Floats32, Ints, Status, row_offsets
from polygeno.core.sites import VariantKey
from polygeno.jit.text import WINDOW
from polygeno.vcf.bytewise import SampleText
from polygeno.vcf.read.depths import scan
from polygeno.vcf.read.depths.allele_order import Discord, find_discord
from polygeno.vcf.read.depths.counts import RecordCounts, Selection
from polygeno.vcf.read.variants.atoms import pool_atoms
from polygeno.vcf.read.variants.sisters import pool_other_alleles
from polygeno.vcf.record import (
    CHROM,
    FILTER,
    FORMAT,
    ID,
    INFO,
    POS,
    SAMPLES,
    Record,
    alleles_of,
    format_keys,
    variant_of,
)

Batch = list[Record]


class Chunk:
    """The sites of a batch. The heavy work is compiled, and runs without the GIL.

    `counts` has the reads as each record states them, and `depths` those to genotype it by:
    where a site was split into several records, the reads of its other alleles count as REF's.
    """

    def __init__(self, batch: Batch, selection: Selection) -> None:
        self.selection = selection
        self.columns = [record.columns() for record in batch]  # [site] up to FORMAT, in the end
        self.contigs = [columns[CHROM].decode() for columns in self.columns]
        self.positions = np.array([int(columns[POS]) for columns in self.columns], np.int64)
        self.in_region = np.array([record.in_region for record in batch], bool)
        self.samples = self._find_cells(batch)
        self.counts = RecordCounts(batch, self.columns, self.samples, selection)
        for columns in self.columns:
            del columns[SAMPLES]
        self.depths, self.sisters, self.with_lost_reads = pool_other_alleles(batch, self.counts)
        self.atoms = self._pool_atoms(batch) if selection.has_atoms else []
        self._parted = self._pool_absent_sisters(batch)
        self.problems, self.status = self.counts.problems, self.counts.status
        self.reordered: list[int] = []
        if selection.swap_log_odds is not None:
            self._put_depths_in_order(selection.swap_log_odds)

    def __len__(self) -> int:
        return len(self.columns)

    def describe(self, site: int) -> str:
        return f"{self.contigs[site]}:{self.positions[site]}"

    def alleles(self, site: int) -> tuple[str, ...]:
        """Return REF and then each ALT, in upper case."""
        return tuple(allele.decode().upper() for allele in alleles_of(self.columns[site]))

    def variant(self, site: int) -> VariantKey:
        return variant_of(self.columns[site])

    def ids(self, site: int) -> tuple[str, ...]:
        return _listed(self.columns[site][ID])

    def filters(self, site: int) -> tuple[str, ...]:
        """Return the names in FILTER, PASS among them, or none if it is "."."""
        return _listed(self.columns[site][FILTER])

    def info_text(self, site: int, tag: str) -> str | None:
        """Return all that follows "tag=" in INFO."""
        _, found, rest = (b";" + self.columns[site][INFO]).partition(f";{tag}=".encode())
        return rest.partition(b";")[0].decode() if found else None

    def info_values(self, tag: str) -> Floats:
        """Return the first value of an INFO tag at each site, or NaN."""
        return np.array([_first_number(self.info_text(site, tag)) for site in range(len(self))])

    def format_values(self, tag: str, width: int) -> Floats32:
        """Return the first `width` values of a FORMAT tag as [site, sample, value], or NaN."""
        chosen = self.selection.columns
        values = np.full((len(self), len(chosen), width), np.nan, np.float32)
        scan.scan_numbers(self.samples, self._places(tag), values)
        return values

    def alt_dosages(self) -> Ints:
        """Count the ALT alleles of GT, as [site, sample]; UNKNOWN if any allele is missing."""
        return self._genotypes[0]

    def called_ploidy(self) -> Ints:
        """Count the alleles of GT, missing ones too, as [site, sample]; 0 where there is no GT."""
        return self._genotypes[1]

    def discord(self) -> Iterator[tuple[int, Discord]]:
        """Yield the sites whose GT may contradict the order of their depths."""
        places = self._places("GT")
        # In a part of a split site, 0 in GT stands for any other allele.
        sisters = [record for site in self.sisters for record in site.records]
        places[[*sisters, *self.with_lost_reads, *self.atoms, *self._parted]] = scan.ABSENT
        return find_discord(self.samples, places, self.counts.depths)

    @cached_property
    def _genotypes(self) -> tuple[Ints, Ints]:
        chosen = self.selection.columns
        dosage = np.full((len(self), len(chosen)), UNKNOWN, np.int64)
        ploidy = np.zeros_like(dosage)
        scan.scan_genotypes(self.samples, self._places("GT"), dosage, ploidy)
        return dosage, ploidy

    def _places(self, tag: str) -> Ints:
        formats = [columns[FORMAT] for columns in self.columns]
        keys = {column: format_keys(column) for column in set(formats)}
        place = {column: k.index(tag) if tag in k else scan.ABSENT for column, k in keys.items()}
        return np.array([place[column] for column in formats], np.int64)

    def _put_depths_in_order(self, prior_log_odds: float) -> None:
        """Mend the records where GT plainly shows another order, and refuse those in doubt."""
        for site, discord in self.discord():
            if discord.is_plain(prior_log_odds):
                self.counts.reorder(site, discord.order)
                self.reordered.append(site)
            elif discord.is_doubtful(prior_log_odds):
                problem = "GT contradicts the depths, but does not show their right order"
                self.counts.refuse(site, problem, Status.CONFLICT)
            self.depths.at(site)[:] = self.counts.depths.at(site)

    def _pool_atoms(self, batch: Batch) -> list[int]:
        pooled = pool_atoms(batch, self.counts)
        self.depths = Depths(self.depths.reads.copy(), self.depths.first_row)
        for site, reads in pooled.items():
            self.depths.at(site)[:] = reads
        self.sisters = [site for site in self.sisters if pooled.keys().isdisjoint(site.records)]
        self.with_lost_reads = [site for site in self.with_lost_reads if site not in pooled]
        return sorted(pooled)

    def _pool_absent_sisters(self, batch: Batch) -> list[int]:
        """Give a record that was picked from its batch the depths that it had there."""
        present = set(batch)
        parted = [site for site, record in enumerate(batch) if not present.issuperset(record.run)]
        if parted:
            self.depths = Depths(self.depths.reads.copy(), self.depths.first_row)
        for site in parted:
            run = list(batch[site].run)
            self.depths.at(site)[:] = Chunk(run, self.selection).depths.at(run.index(batch[site]))
        return parted

    def _find_cells(self, batch: Batch) -> SampleText:
        count = len(self.selection.all_samples)
        for record, columns in zip(batch, self.columns, strict=True):
            if (len(columns) > SAMPLES) != (count > 0):
                raise record.wrong_width(str(SAMPLES + count if count else FORMAT))
            columns += [b".", b""][len(columns) - FORMAT :]
        samples = [columns[SAMPLES] for columns in self.columns]
        found = SampleText(
            text=np.frombuffer(b"\t".join([*samples, bytes(WINDOW)]), np.uint8),
            starts=np.zeros((len(self), count + 1), np.int64),
            colons=np.empty((len(self), count), np.int32),
            columns=self.selection.columns,
        )
        if count:
            starts = row_offsets(np.array([len(text) + 1 for text in samples], np.int64))
            if (damaged := scan.find_cells(found, starts)) >= 0:
                raise batch[damaged].wrong_width(str(SAMPLES + count))
        return found


def _listed(column: bytes) -> tuple[str, ...]:
    return tuple(name for name in column.decode().split(";") if name not in ("", "."))


def _first_number(text: str | None) -> float:
    try:
        return float((text or "").partition(",")[0])
    except ValueError:
        return np.nan
