"""How often an array's calls are wrong, from what reads and relatives say of the same genotypes."""

import numpy as np

from polygeno.core.array_calls import MOST_ERROR, dosages_given_call, likeliest_error
from polygeno.core.arrays import UNKNOWN, Bools, Cohort, Depths, Floats, Status
from polygeno.model.fitting.chunks import ChunkFitter
from polygeno.model.priors.meiosis import binomial

# The share of sites at which the two assays disagree as a whole, as when alleles are swapped.
_UNLIKE_SITES = 0.02


def _held_out(cohort: Cohort, is_arrayed: Bools, has_reads: Bools) -> tuple[Bools, Bools]:
    """Return the samples whose calls are left out of the fit, and those of them that are tested.

    Only the calls of mere children of arrayed parents stay in, to speak for those parents.
    """
    individual, is_parent = cohort.individual, np.isin(cohort.individual, cohort.parents)
    parents = np.array([cohort.mother, cohort.father])[:, individual]
    is_sequenced = np.isin(individual, individual[has_reads])
    speaks = np.isin(parents, individual[is_arrayed]).any(axis=0) & ~is_parent & ~is_sequenced
    held = is_arrayed & ~speaks
    return held, held & ~cohort.blank & (is_sequenced | is_parent | (parents[0] != UNKNOWN))


def learn_array_error(
    depths: Depths, is_arrayed: Bools, fitter: ChunkFitter, parent_frequency: Floats | None
) -> float | None:
    """Return the rate for an allele, or None if no call can be tested. `depths` has stand-ins."""
    cohort = fitter.cohort
    held, tested = _held_out(cohort, is_arrayed, depths.reads.any(axis=0) & ~is_arrayed)
    if not tested.any():
        return None
    fitted = fitter.fit(Depths(depths.reads * ~held, depths.first_row), None, parent_frequency)
    if 2 not in fitted.fits:
        return None
    seen, ploidy = fitted.observations[2], cohort.sample_ploidy[tested]
    stand_ins = depths.reads[:, tested][seen.rows]
    depth = stand_ins.sum(axis=1)
    is_called = (depth > 0) & (fitted.status[seen.sites] == Status.FITTED)[:, None]
    call = np.rint(ploidy * stand_ins[:, 1] / np.maximum(depth, 1)).astype(np.int64)
    posterior = fitted.fits[2].posterior[..., cohort.individual[tested]].astype(float)
    reads = depths.reads.sum(axis=1, dtype=float)[seen.rows]

    def log_chances(error: float, beliefs: Floats) -> Floats:
        """Return [site, sample] for its call, under beliefs[site, true dosage, sample]."""
        chances = np.ones(call.shape)
        for k in np.unique(ploidy).tolist():
            own = ploidy == k
            if_true = dosages_given_call(k, error).T[call[:, own]]
            chances[:, own] = np.einsum("sig,sgi->si", if_true, beliefs[:, : k + 1, own])
        return np.log(np.where(is_called, chances, 1))

    # A sample that is not who it is said to be is better predicted by the allele's frequency.
    anyone = np.zeros(posterior.shape)
    for k in np.unique(ploidy).tolist():
        anyone[:, : k + 1, ploidy == k] = binomial(k, reads[:, 1] / reads.sum(axis=1))[..., None]
    gain = log_chances(MOST_ERROR, posterior) - log_chances(MOST_ERROR, anyone)
    is_called &= gain.sum(axis=0) > 0
    if not is_called.any():
        return None
    if_unlike = np.log(_UNLIKE_SITES) - is_called @ np.log(ploidy + 1)
    return likeliest_error(
        lambda error: np.logaddexp(log_chances(error, posterior).sum(axis=1), if_unlike).sum()
    )
