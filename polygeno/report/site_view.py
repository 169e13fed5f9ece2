"""All that is drawn of one site, copied out of its chunk."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polygeno.core.arrays import OUTLIER_THRESHOLD, Bools, Floats, Ints
from polygeno.vcf.called import (
    doubt,
    failed_filters,
    info_numbers,
    main_alt,
)
from polygeno.vcf.read.reader import Chunk


@dataclass(frozen=True)
class SiteView:
    """Where there are several ALT alleles, their reads and dosages are added up."""

    name: str
    ref: str
    alts: tuple[str, ...]  # those with reads
    filters: list[str]
    ref_reads: Ints  # [sample]
    alt_reads: Ints
    dosage: Ints  # UNKNOWN without a call
    ploidy: Ints
    certainty: Floats  # of the call
    outlier: Bools
    bias: float
    overdispersion: float
    seq_error: float
    pmis: float
    label_probability: float
    paralog: Floats  # [REF or ALT] share of the DNA
    parental_dosages: list[tuple[str, str]]  # each parent with its INFO/PDS


class SiteViews:
    """The sites of a chunk, each made into a view when it is asked for."""

    def __init__(self, chunk: Chunk, parents: Sequence[str] = ()) -> None:
        self.chunk, self._parents = chunk, parents
        self.doubt = doubt(chunk)
        self.outlier = chunk.format_values("OP", 1)[..., 0] > OUTLIER_THRESHOLD

    def view(self, site: int) -> SiteView:
        chunk = self.chunk
        reads = chunk.depths.at(site).astype(np.int64)
        ref, *alts = chunk.alleles(site)
        read_alts = [alt for alt, counts in zip(alts, reads[1:], strict=True) if counts.any()]
        alt, dosages = main_alt(chunk, site), chunk.info_text(site, "PDS")
        return SiteView(
            name="  ".join([*chunk.ids(site)[:1], chunk.describe(site)]),
            ref=ref,
            alts=tuple(read_alts or alts[:1]),
            filters=failed_filters(chunk, site),
            ref_reads=reads[0].copy(),
            alt_reads=reads[1:].sum(axis=0),
            dosage=chunk.alt_dosages()[site].copy(),
            ploidy=chunk.called_ploidy()[site].copy(),
            certainty=1 - self.doubt[site],
            outlier=self.outlier[site].copy(),
            bias=info_numbers(chunk, site, "BIAS", alt + 1)[alt],
            overdispersion=info_numbers(chunk, site, "OD", 1)[0],
            seq_error=info_numbers(chunk, site, "SEQERR", 1)[0],
            pmis=info_numbers(chunk, site, "PMIS", 1)[0],
            label_probability=info_numbers(chunk, site, "LABELP", 1)[0],
            paralog=np.nan_to_num(info_numbers(chunk, site, "PARALOG", 2)),
            parental_dosages=list(zip(self._parents, dosages.split(","), strict=False))
            if dosages
            else [],
        )
