"""Genotypes with no reads, as from a SNP array, read as a reference panel.

Homologs are followed one ALT allele at a time, so a site with several is split, and kept whole too.
"""

from itertools import groupby

import numpy as np

from polygeno.core.array_calls import chances_of_dosages
from polygeno.core.arrays import UNKNOWN, Ints
from polygeno.core.panel_calls import SITE_FILTERS, PanelBatch, PanelCalls
from polygeno.core.sites import VariantKey
from polygeno.vcf.panel import has_few_genotypes, joined_calls, joined_variant
from polygeno.vcf.panel_phases import phases_of_calls
from polygeno.vcf.read.arrayed import called_copies
from polygeno.vcf.read.reader import Chunk


def _calls(dosage: Ints, ploidy: Ints) -> PanelCalls:
    """Make the calls of dosage[site, member], which is UNKNOWN where there is none."""
    count, is_called = len(dosage), dosage != UNKNOWN
    return PanelCalls(
        reads=np.zeros((count, 2, len(ploidy)), np.int32),
        posterior=chances_of_dosages(dosage, ploidy),
        frequency=((dosage * is_called).sum(axis=1) / (is_called @ ploidy))[:, None],
        bias=np.ones((count, 1)),
        rates=np.full((count, 3), np.nan),
        artefacts=np.full((count, 4), np.nan),
        label_probability=np.full(count, np.nan),
        filters=np.zeros((count, len(SITE_FILTERS)), bool),
    )


def _split_sites(variants: list[VariantKey], dosage: Ints, ploidy: Ints) -> list[list[int]]:
    """Group the variants that are different alleles of one site, and not two probes of one."""
    runs = groupby(range(len(variants)), lambda at: (*variants[at][:2], variants[at].alleles[0]))
    return [
        parts
        for parts in (list(run) for _, run in runs)
        if len({variants[at].alleles for at in parts}) == len(parts) > 1
        and (dosage[parts].sum(axis=0) <= ploidy).all()
        and has_few_genotypes(ploidy, len(parts) + 1)
    ]


def parse_array(chunk: Chunk, ploidy: Ints, with_phases: bool) -> PanelBatch:
    """Read the sites that have an ALT and a call. A GT of another ploidy is no call."""
    is_called = (chunk.called_ploidy() == ploidy) & (chunk.alt_dosages() != UNKNOWN)
    by_row, first_row = called_copies(chunk, np.ones(len(ploidy), bool)), chunk.depths.first_row
    alts, variants, dosages = [], [], []
    for site in np.flatnonzero(is_called.any(axis=1) & (chunk.depths.alleles > 1)).tolist():
        whole, copies = chunk.variant(site), by_row[first_row[site] + 1 : first_row[site + 1]]
        for alt in (np.flatnonzero((copies * is_called[site]).any(axis=1)) + 1).tolist() or [1]:
            alts.append((site, alt))
            variants.append(whole._replace(alleles=(whole.alleles[0], whole.alleles[alt])))
            dosages.append(np.where(is_called[site], copies[alt - 1], UNKNOWN))
    if not variants:
        return PanelBatch([], [])
    dosage = np.array(dosages)
    groups, split = [(list(range(len(dosage))), _calls(dosage, ploidy))], list[VariantKey]()
    for parts in _split_sites(variants, dosage, ploidy):
        no_reads = np.zeros((len(parts) + 1, len(ploidy)), np.int32)
        calls = joined_calls([_calls(dosage[[at]], ploidy) for at in parts], no_reads, ploidy)
        groups.append(([len(variants) + len(split)], calls))
        split.append(joined_variant([variants[at] for at in parts]))
    phases = phases_of_calls(chunk, alts, ploidy) if with_phases else None
    return PanelBatch(variants, groups, split, phases)
