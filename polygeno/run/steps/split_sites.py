"""Fits the sister records of a split site as one site, and parts its calls among them again.

Every record is first fitted as its ALT against all other reads. That stands wherever the model
cannot take the site whole.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from polygeno.core.arrays import UNKNOWN, Bools, Calls, Depths, Floats, Status, row_offsets
from polygeno.core.sites import SiteChunk
from polygeno.model.calling.caller import Caller
from polygeno.model.calling.estimates import HIGH_PMIS
from polygeno.model.calling.statistics import phred
from polygeno.model.fitting.chunks import ChunkFitter
from polygeno.model.genotypes import allele_copies, count_genotypes
from polygeno.model.settings import Settings, Thresholds

# The joint fit has these for all ALT alleles together, so a record keeps its own.
_OF_ONE_ALT = {"PDS"}


def _stay_apart(chunk: SiteChunk, settings: Settings) -> bool:
    """Linkage and a parent's frequencies take one ALT at a time, so they join no sisters."""
    return not chunk.sisters or bool(settings.linkage or settings.prior.takes_parent_vcf)


def site_depths(chunk: SiteChunk, settings: Settings) -> Depths:
    """Return the depths to learn from, which are those from before any site was split."""
    if _stay_apart(chunk, settings):
        return chunk.depths
    by_record = dict(enumerate(np.split(chunk.depths.reads, chunk.depths.first_row[1:-1])))
    for (first, *others), reads in chunk.sisters:
        by_record[first] = reads
        for record in others:
            del by_record[record]
    return depths_of(list(by_record.values()))


def depths_of(sites: list[np.ndarray]) -> Depths:
    return Depths(np.concatenate(sites), row_offsets(np.array([len(reads) for reads in sites])))


class SitePart(NamedTuple):
    """What one record holds of a site that was called whole."""

    site: int  # among the joint calls
    alts: list[int]  # the site's alleles that are the record's ALTs; all others count as its REF
    record: int  # among the records' calls


def call_sisters_jointly(
    chunk: SiteChunk, calls: Calls, fitter: ChunkFitter, caller: Caller
) -> None:
    """Put in `calls` what the whole site says of each sister's ALT."""
    if _stay_apart(chunk, fitter.settings):
        return
    joint = caller.call(fitter.fit(depths_of([site.reads for site in chunk.sisters])))
    for site, sisters in enumerate(chunk.sisters):
        for allele, record in enumerate(sisters.records, 1):
            is_fitted = joint.status[site] == calls.status[record] == Status.FITTED
            if is_fitted and joint.used[joint.first_row[site] + allele]:
                has_reads = chunk.depths.at(record).sum(axis=0) > 0
                part = SitePart(site, [allele], record)
                _share_out(joint, part, calls, has_reads, caller.thresholds)


def calls_of_parts(joint: Calls, parts: list[SitePart], thresholds: Thresholds) -> Calls:
    """Make the calls of records that have none of their own, and are numbered from 0."""
    sites = np.array([part.site for part in parts])
    rows = [joint.first_row[part.site] + np.array([0, *part.alts]) for part in parts]
    is_fitted = joint.status[sites] == Status.FITTED
    sizes = [count_genotypes(int(joint.ploidy.max()), max(joint.used[r].sum(), 1)) for r in rows]
    first_genotype, all_rows = row_offsets(sizes * is_fitted), np.concatenate(rows)
    calls = Calls(
        status=joint.status[sites],
        first_row=row_offsets(np.array(list(map(len, rows)))),
        used=joint.used[all_rows],
        ploidy=joint.ploidy,
        genotype=np.full_like(joint.genotype[sites], UNKNOWN),
        quality=joint.quality[sites],
        probabilities=np.zeros((first_genotype[-1], len(joint.ploidy)), np.float32),
        first_genotype=first_genotype,
        dosage=joint.dosage[all_rows],
        per_sample={tag: values[sites] for tag, values in joint.per_sample.items()},
    )
    for part in compress(parts, is_fitted):
        has_reads = ~np.isnan(joint.per_sample["OP"][part.site, :, 0])
        _share_out(joint, part, calls, has_reads | ~has_reads.any(), thresholds)
    return calls


def _share_out(
    joint: Calls, part: SitePart, calls: Calls, counted: Bools, thresholds: Thresholds
) -> None:
    """Give a record its part of the site's calls. PMIS is over the `counted` samples."""
    _copy_figures(joint, part, calls)
    calls.info["PMIS"][part.record] = pmis = _copy_genotypes(joint, part, calls)[counted].mean()
    if thresholds.max_pmis is not None:
        calls.filters[HIGH_PMIS.id][part.record] = pmis > thresholds.max_pmis


def _copy_figures(joint: Calls, part: SitePart, calls: Calls) -> None:
    """Give a record the joint fit's INFO and FILTER, and none of its own that those lack."""
    site, alts, record = part
    joint_rows = joint.first_row[site] + np.array([0, *alts])
    rows = calls.first_row[record] + np.arange(len(joint_rows))
    for tag in calls.info.keys() - _OF_ONE_ALT:
        calls.info[tag][rows if len(calls.info[tag]) == len(calls.used) else record] = np.nan
    for tag, values in joint.info.items():
        if tag in _OF_ONE_ALT:
            continue
        by_allele = len(values) == len(joint.used)
        size = len(calls.used if by_allele else calls.status)
        if tag not in calls.info:
            calls.info[tag] = np.full((size, *values.shape[1:]), np.nan)
        calls.info[tag][rows if by_allele else record] = values[joint_rows if by_allele else site]
    for tag in calls.filters.keys() | joint.filters.keys():
        mask = calls.filters.setdefault(tag, np.zeros(len(calls.status), bool))
        mask[record] = tag in joint.filters and joint.filters[tag][site]
    if calls.site_quality is not None and joint.site_quality is not None:
        calls.site_quality[record] = joint.site_quality[site]


def _copy_genotypes(joint: Calls, part: SitePart, calls: Calls) -> Floats:
    """Give a record its part of the site's best genotype, so that sisters add up to the ploidy.

    Returns [sample] the chance that this part is wrong.
    """
    site, alts, record = part
    used = joint.used[joint.first_row[site] : joint.first_row[site + 1]]
    columns = [used[:allele].sum() for allele in alts if used[allele]]
    posterior = joint.probabilities[joint.first_genotype[site] : joint.first_genotype[site + 1]]
    marginal = calls.probabilities[calls.first_genotype[record] : calls.first_genotype[record + 1]]
    # A sample may be missing from this record alone.
    shown = (calls.quality[record] != UNKNOWN) & (joint.quality[site] != UNKNOWN)
    wrong, alt_copies = np.zeros(len(shown)), np.zeros(len(columns))
    for ploidy in np.unique(calls.ploidy).tolist():
        chosen = np.flatnonzero(shown & (calls.ploidy == ploidy))
        copies = allele_copies(ploidy, int(used.sum()))[:, columns]
        own_copies = allele_copies(ploidy, len(columns) + 1)[:, 1:]
        shows_as = (own_copies[:, None] == copies).all(axis=2)  # [own genotype, joint genotype]
        seen_as = shows_as.argmax(axis=0)
        own, called = posterior[: len(copies), chosen], joint.genotype[site, chosen]
        marginal[: len(own_copies), chosen] = np.einsum("dg,gs->ds", shows_as, own)
        wrong[chosen] = (own * (seen_as[:, None] != seen_as[own.argmax(axis=0)])).sum(axis=0)
        calls.genotype[record, chosen] = np.where(called == UNKNOWN, UNKNOWN, seen_as[called])
        genotypes = calls.genotype[record, calls.ploidy == ploidy]
        alt_copies += own_copies[genotypes[genotypes != UNKNOWN]].sum(axis=0)
    rows = calls.first_row[record] + 1 + np.arange(len(alts))
    calls.quality[record, shown] = np.rint(phred(wrong[shown]))
    calls.dosage[np.ix_(rows, shown)] = joint.dosage[np.ix_(joint.first_row[site] + alts, shown)]
    for tag, values in calls.per_sample.items():
        values[record, shown] = (
            joint.per_sample[tag][site, shown] if tag in joint.per_sample else np.nan
        )
    calls.info["AC"][rows[used[alts]]] = alt_copies
    calls.info["AN"][record] = calls.ploidy[calls.genotype[record] != UNKNOWN].sum()
    return wrong
