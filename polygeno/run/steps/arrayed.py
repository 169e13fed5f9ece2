"""The step for files that hold arrayed samples beside sequenced ones.

The calls' stand-in reads have neither bias nor noise, so how reads arise is learned without them.
"""

from dataclasses import replace

import numpy as np

from polygeno.core.array_calls import dosages_given_call
from polygeno.core.arrays import UNKNOWN, Bools, Cohort, Depths, Floats32, Ints, Status, row_offsets
from polygeno.core.errors import PolygenoError
from polygeno.core.stand_in_reads import ArrayCalls
from polygeno.linkage.dosages import TINY, normalised, scaled
from polygeno.model.fitting.chunks import ChunkFitter, Fitted
from polygeno.model.learned import Learned
from polygeno.model.reads.likelihood import FIRST_ERROR, OVERDISPERSION
from polygeno.model.reads.observations import pool_replicates
from polygeno.model.reads.parameters import READ_ROLES
from polygeno.vcf.read.arrayed import ArrayedChunk

_NULL_KINDS = "REF null", "ALT null"


def learning_depths(depths: Depths, calls: ArrayCalls, count: int) -> tuple[Depths, Bools]:
    """Keep up to `count` of the sites that have real reads, if any has. A mask marks their rows."""
    has_reads = np.add.reduceat(calls.without(depths).reads.any(axis=1), depths.first_row[:-1])
    sites = np.flatnonzero(has_reads) if has_reads.any() else np.arange(len(depths))
    count = min(count, len(sites))
    is_kept = np.isin(np.arange(len(depths)), sites[np.arange(count) * len(sites) // count])
    rows = np.repeat(is_kept, depths.alleles)
    return Depths(depths.reads[rows], row_offsets(depths.alleles[is_kept])), rows


def with_read_model(learned: Learned, of_reads: Learned) -> Learned:
    """Take what is said of reads from `of_reads`, which was learned from the real ones alone.

    Null copies and depth are left out, as they would explain away an array's calls.
    """
    names = {role.name for role in READ_ROLES}
    priors = {name: prior for name, prior in (of_reads.priors or {}).items() if name in names}
    return replace(
        learned,
        priors=learned.priors and learned.priors | priors,
        likelier_ploidy=of_reads.likelier_ploidy,
        artefacts=learned.artefacts
        and {kind: rate * (kind not in _NULL_KINDS) for kind, rate in learned.artefacts.items()},
        library=[],
        limits=of_reads.limits,
        contamination=of_reads.contamination,
    )


def _chances_of_calls(calls: ArrayCalls, rows: Ints, cohort: Cohort) -> Floats32:
    """Return the likelihood[site, dosage, individual] of the calls at rows[site, allele]."""
    copies, samples = calls.copies[rows], np.flatnonzero(calls.is_arrayed)
    chances = np.ones((len(rows), cohort.ploidy.max() + 1, len(cohort.names)), np.float32)
    for at in np.flatnonzero(~cohort.blank[samples]).tolist():
        individual = cohort.individual[samples[at]]
        ploidy = int(cohort.ploidy[individual])
        is_called = copies[..., at].sum(axis=1) == ploidy
        if_true = dosages_given_call(ploidy, calls.error).T[copies[is_called, 1, at]]
        chances[is_called, : ploidy + 1, individual] *= if_true
    return chances


def replace_stand_ins(chunk: ArrayedChunk, fitted: Fitted, fitter: ChunkFitter) -> None:
    """Weigh the calls and the real reads anew, under the priors that the whole fit has given them.

    Stand-ins hide some of a site's bias and overdispersion, and suffer from the rest. That makes
    the sequenced samples too sure, and the arrayed ones too doubtful.
    """
    from polygeno.linkage.evidence import Refitter  # slow to import

    if 2 not in fitted.fits:
        return
    seen, fits, refitter = fitted.observations[2], fitted.fits[2], Refitter(fitter)
    cohort = fitter.cohort
    real = pool_replicates(chunk.array_calls.without(fitted.depths), cohort)[seen.rows]
    stands_in = (real != seen.reads).any(axis=1)
    sites = np.flatnonzero(stands_in.any(axis=1) & (fitted.status[seen.sites] == Status.FITTED))
    if not len(sites):
        return
    start, posterior = fits.x[sites, : refitter.parameters], fits.posterior[sites]
    likelihood = scaled(refitter.evaluate(seen.reads[sites], posterior, start).likelihood)
    priors = normalised(posterior / likelihood.clip(TINY))
    priors = normalised(priors * _chances_of_calls(chunk.array_calls, seen.rows[sites], cohort))
    fits.posterior[sites], fits.outlier[sites] = priors, 0
    if (has_reads := real[sites].any(axis=(1, 2))).any():
        refit = refitter.fit(real[sites[has_reads]], priors[has_reads], start[has_reads])
        good = np.isfinite(refit.log_likelihood)
        own, refit = sites[has_reads], refit.take(good)
        fits.posterior[own[~good]] = posterior[has_reads][~good]
        fits.x[own[good], : refitter.parameters] = refit.x
        fits.posterior[own[good]], fits.outlier[own[good]] = refit.posterior, refit.outlier
    # What was fitted to stand-ins alone describes no reads.
    of_reads = [OVERDISPERSION, *range(FIRST_ERROR, refitter.first_bias + 1)]
    fits.x[sites[~has_reads, None], of_reads] = np.nan
    # The dosages of two mates hang together, and so cannot be weighed anew one at a time.
    is_kept = stands_in[sites] & np.isin(np.arange(len(cohort.names)), cohort.parents)
    fits.posterior[sites] = np.where(is_kept[:, None], posterior, fits.posterior[sites])


def refuse_other_ploidies(chunk: ArrayedChunk, cohort: Cohort) -> None:
    """A tetraploid's 0/1 from a diploid caller is no duplex."""
    copies, called = cohort.copies_at(chunk.contigs), chunk.called_ploidy()
    differs = (called != cohort.sample_ploidy) & (called != copies)
    differs &= (chunk.alt_dosages() != UNKNOWN) & chunk.array_calls.is_arrayed
    for site, sample in np.argwhere(differs)[:1].tolist():
        raise PolygenoError(
            f"{chunk.describe(site)}: arrayed sample {cohort.samples[sample]!r} has ploidy "
            f"{cohort.sample_ploidy[sample]}, but a GT of {called[site, sample]} alleles; "
            "correct its ploidy in a sample sheet, or leave it out with -s"
        )
