"""A site is given several *trials*: sets of read parameters, each with its own allele bias.

A stronger bias and one more ALT allele in a parent explain much the same reads, so the homolog
model averages over the trials rather than trust the best.
"""

from typing import NamedTuple, Self

import numpy as np

from polygeno.core.arrays import Floats, Floats32, Ints, Ints32
from polygeno.linkage import tuning
from polygeno.linkage.dosages import chance_of_reads, dosage_column, moments, scaled
from polygeno.linkage.evidence import Refitter
from polygeno.linkage.families.pedigree import Kindred
from polygeno.linkage.families.workspace import SiteTerms

# Only to weigh samples against each other, and to tell whether two trials are one.
_OVERDISPERSION, _BIAS_PRECISION = 0.01, 4.0


class Trials(NamedTuple):
    read_parameters: Floats  # [site, trial, parameter]
    likelihood: Floats32  # [site, trial, dosage, individual]
    log_evidence: Floats  # [site, trial] under the trial's priors; −∞ where there is no such trial
    log_chance: Floats32  # [site, trial, individual] of its reads under them, on likelihood's scale
    alt_share: Floats  # [site]

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def likeliest(self, posterior: Floats) -> Floats:
        """Return each site's read parameters in the best trial, by posterior[site, trial]."""
        return self.read_parameters[np.arange(len(posterior)), posterior.argmax(axis=1)]


def shifted(prior: Floats32, shift: float, ploidy: Ints) -> Floats32:
    """Move every dosage by `shift`, as far as it can go. A fraction moves that share."""
    way = 1 if shift > 0 else -1
    can_move = dosage_column(prior) < ploidy if way > 0 else dosage_column(prior) > 0
    for done in range(int(np.ceil(abs(shift)))):
        moving = prior * can_move * np.float32(min(abs(shift) - done, 1))
        prior = prior - moving + np.roll(moving, way, axis=1)
    return prior


def _log_odds(share: Floats) -> Floats:
    share = np.clip(share, 0.02, 0.98)
    return np.log(share / (1 - share))


def make_trials(
    pedigree: Kindred, refitter: Refitter, reads: Ints32, prior: Floats32, start: Floats
) -> Trials:
    """Fit the read parameters under `prior`, and under copies with the dosages shifted.

    A step is what one more allele in the commonest parent does to the children's mean dosage.
    """
    ploidies, bias = pedigree.cohort.ploidy, refitter.first_bias
    most = pedigree.gamete_count[: len(pedigree.phased)].max()
    step = max(most / len(pedigree.children) / 2, 0.25)
    depth = reads.sum(axis=1, dtype=np.float32)
    weight = depth / (1 + _OVERDISPERSION * depth) + 1e-6
    ploidy = (weight * ploidies).sum(axis=1) / weight.sum(axis=1)
    share = (weight * moments(prior)[0]).sum(axis=1) / weight.sum(axis=1) / ploidy
    shape = len(reads), len(tuning.SHIFTS)
    trials = Trials(
        np.repeat(start[:, None], shape[1], axis=1),
        np.ones((*shape, *prior.shape[1:]), np.float32),
        np.full(shape, -np.inf),
        np.zeros((*shape, len(ploidies)), np.float32),
        share,
    )
    for trial, shift in enumerate(step * np.array(tuning.SHIFTS)):
        new_share = share + shift / ploidy
        tried = np.flatnonzero((abs(2 * new_share - 1) < 1 - step / ploidy) | (shift == 0))
        moved, given = start[tried], shifted(prior[tried], shift, ploidies)
        moved[:, bias] += (_log_odds(share) - _log_odds(new_share))[tried]
        fits = refitter.fit(reads[tried], given, moved, factors=True)
        good = np.isfinite(fits.log_likelihood)
        at, likelihood = (tried[good], trial), scaled(fits.likelihood[good])
        trials.read_parameters[at], trials.likelihood[at] = fits.x[good], likelihood
        trials.log_evidence[at] = fits.log_evidence[good]
        trials.log_chance[at] = np.log(chance_of_reads(given[good], likelihood))
    # Trials that have reached the same mode must not count it twice.
    precision = weight.sum(axis=1) * share * (1 - share) + _BIAS_PRECISION
    apart = trials.read_parameters[:, :, None, bias] - trials.read_parameters[:, None, :, bias]
    overlap = np.exp(-0.5 * precision[:, None, None] * apart**2)
    overlap *= np.isfinite(trials.log_evidence)[:, None]
    trials.log_evidence[:] -= np.log(np.maximum(overlap.sum(axis=2), 1))
    return trials


def sites_of(pedigree: Kindred, trials: Trials, founder_dosages: dict[int, Floats]) -> SiteTerms:
    """Lay the trials out for the kernels. `founder_dosages` has the parents' prior by ploidy."""
    children, phased, size = pedigree.children, pedigree.phased, pedigree.ploidy.max() + 1
    parent_weight = np.ones((*trials.log_evidence.shape, len(pedigree.ploidy), size))
    for parent, individual in enumerate(phased):
        ploidy = pedigree.ploidy[parent]
        own = trials.likelihood[:, :, : ploidy + 1, individual] + tuning.LEAST_PARENT_LIKELIHOOD
        parent_weight[:, :, parent, : ploidy + 1] = own * founder_dosages.get(ploidy, 1.0)
    # The kernels explain these individuals' reads afresh.
    explained = trials.log_chance[..., np.concatenate([children, phased])].sum(axis=2, dtype=float)
    log_weight = trials.log_evidence - explained
    likelihood = trials.likelihood[:, :, :size, children] + np.float32(tuning.LEAST_LIKELIHOOD)
    homologs = pedigree.ploidy.sum()
    return SiteTerms(
        pedigree.to_lanes(likelihood, empty=1.0),
        parent_weight,
        np.ascontiguousarray(log_weight),
        pedigree.couple_weight * np.isfinite(log_weight)[:, :, None, None, None],
        (trials.alt_share * homologs + 1) / (homologs + 2),
        np.ones((len(log_weight), *pedigree.plain.dosage.shape), np.float32),
    )
