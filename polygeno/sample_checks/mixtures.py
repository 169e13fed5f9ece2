"""Foreign DNA in a sample: its share, and the sample that it came from, if that is in the set.

Foreign reads move each cluster a little towards the other plant's dosage. A relative's dosage says
which cluster a sample is in, too, and that must not count. So under every hypothesis the sample's
dosages may go with the suspected source's in any way at all, and only the clusters' places decide.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from polygeno.core.arrays import UNKNOWN, Floats, Floats32, Ints
from polygeno.core.mapping import Map
from polygeno.model.learning.dosage_priors import as_outsider, urn
from polygeno.model.learning.ploidy import (
    LARGE_SHARE,
    MIXED,
    MIXED_PRIOR,
    PURE,
    PloidySupport,
    fraction_table,
    has_few_samples,
    peak,
    redundancy_of_ratios,
)
from polygeno.model.reads import fractions
from polygeno.sample_checks.ploidies import PloidyPrior
from polygeno.sample_checks.sites import ProfiledSites

# A sample may be mixed with a named source or an unknown one, and each has the prior probability
# that a mixture has in the test of ploidy.
_PRIOR = 2 * MIXED_PRIOR
# A mixture is reported if it is likelier than not. Its source must be sure, as must a large share.
_SURE_LOG_ODDS = np.log(9)
# These only save time. Samples are tested if the test of ploidy gave foreign DNA at least these log
# odds, the likeliest first, in batches until the latter half of one is pure. Each is tested against
# the sources that are most like its stray reads.
_LEAST_LOG_ODDS, _BATCH = -6.0, 150
_SOURCES_TRIED, _SCALING_ROUNDS = 10, 8
# Two sibs in one tube look like a higher ploidy, so a second one competes from this assumed level.
_OPEN_PLOIDY = 1e-3
# A library is one hypothesis of how noisy a sample is, and of how much foreign DNA it has.
_LIBRARIES = PURE + MIXED
_SHARES = np.array([library.foreign for library in _LIBRARIES[len(PURE) - 1 :]])
# Sources are ranked by two of them alone, a pure one and a mixed one.
_TRIAL = [0, len(PURE) + 1]


class Mixture(NamedTuple):
    share: float
    source: int  # a sample, or UNKNOWN
    ploidy: int
    log_odds: float  # against a pure sample


class _AtPloidy(NamedTuple):
    """One sample as pure and as mixed, under one ploidy. The logs are of prior times likelihood."""

    share: float
    source: int
    log_mixed: float
    log_pure: float


def _log_shares_of_pure(log_likelihood: Floats) -> Floats:
    """[pure library] how common each is in this set, from log_likelihood[sample, library]."""
    shares = np.full(len(PURE), 1 / len(PURE))
    for _ in range(30):
        posterior = softmax(log_likelihood + np.log(np.append(shares, [_PRIOR] * len(MIXED))), 1)
        counts = posterior[:, : len(PURE)].sum(axis=0) + 1
        shares = counts / counts.sum()
    return np.log(shares)


def _best_association(likelihood: Floats32, prior: Floats32, source: Floats32) -> Floats:
    """[hypothesis] log-likelihood, with a free factor on each pair of dosages (iterative scaling).

    From likelihood[hypothesis, source's dosage, own dosage, site], the sample's prior[dosage, site]
    and the source's posterior[dosage, site].
    """
    joint, factor = likelihood * prior, np.ones(likelihood.shape[:3], np.float32)
    for _ in range(_SCALING_ROUNDS):
        per_whole = 1 / (factor @ prior + 1e-20)
        weight = source * per_whole
        by_source = weight * (factor[:, :, None] @ joint)[:, :, 0]
        total = by_source.sum(axis=1, keepdims=True) + 1e-20
        per_total = 1 / total
        seen = (joint @ (weight * per_total)[..., None])[..., 0]
        expected = (by_source * per_total * per_whole) @ prior.T
        factor *= (factor * seen + 0.5) / (factor * expected + 0.5)
    return np.log(total[:, 0]).sum(axis=1, dtype=float)


class _MixtureTest:
    def __init__(self, fitted: ProfiledSites, ploidies: tuple[int, ...], log_pure: Floats) -> None:
        self._reads, ploidy, genotypes, self._profile = fitted
        self._genotypes, self._ploidy = genotypes, ploidy
        self._ploidies, self._log_pure = ploidies, log_pure
        self._repeats = redundancy_of_ratios(self._reads, self._profile, ploidies)
        self._grid = fractions.fraction_grid(ploidies)
        dosages = np.arange(genotypes.prior.shape[1], dtype=np.float32)
        total = np.einsum("sgi,sgi->si", *genotypes) + 1e-30
        fraction = np.einsum("sgi,sgi,g->si", *genotypes, dosages) / total / ploidy
        self._deviation = (fraction - fraction.mean(axis=1, keepdims=True)).astype(np.float32)

    def _table(self, ploidy: int, source_ploidy: int) -> Floats32:
        """[library, source's dosage, own dosage, grid point]"""
        table = fraction_table(ploidy, int(source_ploidy), self._ploidies, _LIBRARIES)
        return table.transpose(2, 0, 1, 3)

    def _prior(self, ploidy: int) -> Floats32:
        """[dosage, site]"""
        prior = urn(ploidy, self._profile.frequency, self._profile.inbreeding_at(ploidy))
        return np.ascontiguousarray(prior.T, np.float32)

    def _posterior(self, sample: int) -> Floats32:
        own = np.s_[:, : self._ploidy[sample] + 1, sample]
        joint = (self._genotypes.prior[own] * self._genotypes.likelihood[own]).T.copy() + 1e-30
        return joint / joint.sum(axis=0)

    def _likeliest_source(self, on_grid: Floats32, ploidy: int, others: Ints) -> int:
        """Try those whose ALT alleles lie where ALT reads from outside would help most."""
        prior = self._prior(ploidy)
        helped = (self._table(ploidy, ploidy)[_TRIAL[1]] @ on_grid * prior).sum(axis=1)
        pull = (helped[-1] - helped[0]) / helped.mean(axis=0)
        score = (pull @ self._deviation)[others]
        score /= np.sqrt(pull**2 @ self._deviation**2)[others] + 1e-9

        def gain(source: int) -> float:
            likelihood = self._table(ploidy, self._ploidy[source])[_TRIAL] @ on_grid
            return np.diff(_best_association(likelihood, prior, self._posterior(source)))[0]

        return max(others[np.argsort(-score, kind="stable")[:_SOURCES_TRIED]].tolist(), key=gain)

    def _log_likelihoods(self, on_grid: Floats32, ploidy: int, source: int) -> Floats:
        """Score each library with an unknown plant's DNA, and then each share of the source's."""
        prior, posterior = self._prior(ploidy), self._posterior(source)
        from_anyone = np.einsum("lhgs,hs->lgs", self._table(ploidy, ploidy) @ on_grid, prior)
        from_source = self._table(ploidy, self._ploidy[source])[len(PURE) - 1 :] @ on_grid
        likelihood = np.concatenate([from_anyone[:, None].repeat(len(posterior), 1), from_source])
        strange = as_outsider(prior.T, self._profile.frequency).transpose(1, 2, 0)
        priors = [prior, *np.ascontiguousarray(strange, np.float32)]
        return np.max([_best_association(likelihood, own, posterior) for own in priors], axis=0)

    def _weigh(self, logs: Floats, source: int, sources: int, most: float) -> _AtPloidy:
        """Weigh pure against mixed, with a foreign share of `most` at most."""
        unnamed, named = logs[: len(_LIBRARIES)], logs[len(_LIBRARIES) :] - np.log(sources)
        # A trace of another sample is no more a mixture than a trace of all of them is.
        pure = np.append(unnamed[: len(PURE)] + self._log_pure, named[0] + self._log_pure[-1])
        unnamed, named = unnamed[len(PURE) - 1 :][most >= _SHARES], named[most >= _SHARES]
        mixed = [np.logaddexp.reduce(by_share[1:]) for by_share in (unnamed, named)]
        is_named = mixed[1] - mixed[0] > _SURE_LOG_ODDS
        place = peak(named if is_named else unnamed)[0]
        return _AtPloidy(
            float(np.interp(place, np.arange(len(_SHARES)), _SHARES)),
            source if is_named else UNKNOWN,
            np.logaddexp(*mixed) + np.log(_PRIOR / 2 / len(MIXED)),
            np.logaddexp.reduce(pure),
        )

    def judge(self, sample: int, others: Ints, log_joint: dict[int, float]) -> Mixture:
        """Test it at each ploidy of `log_joint`, which has their log prior times likelihood.

        The free association has more parameters at a higher ploidy. So it only compares hypotheses
        within one, and those that need no source add up to the value given here.
        """
        reads = self._reads[..., [sample]]
        on_grid = fractions.fraction_likelihood(reads, self._profile, self._grid)[0][
            ..., 0
        ].T.copy()
        # Likelihoods that are given different sources' dosages could not be compared.
        source = self._likeliest_source(on_grid, min(log_joint), others)
        weighed = {}
        for ploidy, wanted in log_joint.items():
            logs = self._log_likelihoods(on_grid, ploidy, source) / self._repeats[sample]
            unnamed = PloidySupport((ploidy,), logs[None, None, : len(_LIBRARIES)])
            logs += wanted - unnamed.by_ploidy.item()
            most = 1 if ploidy == self._ploidy[sample] else LARGE_SHARE
            weighed[ploidy] = self._weigh(logs, source, len(others), most)
        ploidy, best = max(weighed.items(), key=lambda item: item[1].log_mixed)
        pure = np.logaddexp.reduce([each.log_pure for each in weighed.values()])
        return Mixture(best.share, best.source, ploidy, float(best.log_mixed - pure))


def find_mixtures(
    fitted: ProfiledSites, support: PloidySupport, prior: PloidyPrior, map_pieces: Map = map
) -> dict[int, Mixture]:
    """Return the samples that are mixed, by their number."""
    reads, ploidy = fitted.reads, fitted.ploidy
    covered, ploidies = np.flatnonzero(reads.any(axis=(0, 1))), support.ploidies
    first_sight = support.log_likelihood[covered, np.searchsorted(ploidies, ploidy[covered])]
    lean = first_sight[:, len(PURE) :].max(axis=1) - first_sight[:, 0]
    order = np.argsort(-lean, kind="stable")
    tested = covered[order[lean[order] > _LEAST_LOG_ODDS]].tolist()
    if not tested or has_few_samples(reads):
        return {}
    test = _MixtureTest(fitted.plain(), ploidies, _log_shares_of_pure(first_sight))
    posterior = prior.posterior(support.by_ploidy)

    def judge(sample: int) -> Mixture:
        chances = posterior[sample]
        tried = [k for k in np.argsort(-chances, kind="stable")[:2] if chances[k] > _OPEN_PLOIDY]
        log_joint = {ploidies[k]: np.log(chances[k]) for k in tried}
        return test.judge(sample, covered[covered != sample], log_joint)

    found = {}
    for first in range(0, len(tested), _BATCH):
        batch = tested[first : first + _BATCH]
        for sample, mixture in zip(batch, map_pieces(judge, batch), strict=True):
            if mixture.log_odds > (_SURE_LOG_ODDS if mixture.share > LARGE_SHARE else 0):
                found[sample] = mixture
        if found.keys().isdisjoint(batch[_BATCH // 2 :]):
            break
    return found


def with_mixtures(
    support: PloidySupport, prior: PloidyPrior, ploidy: Ints, found: dict[int, Mixture]
) -> PloidySupport:
    """A sample that proves to be mixed at another `ploidy` has that one just as surely.

    A mixture's odds already hold the prior on ploidy, so that is taken out of them here.
    """
    logs = support.log_likelihood.copy()
    for sample, mixture in found.items():
        if mixture.ploidy != ploidy[sample]:
            logs[sample] = -np.inf
            logs[sample, support.ploidies.index(mixture.ploidy)] = mixture.log_odds
            logs[sample, support.ploidies.index(ploidy[sample])] = 0
            logs[sample] -= np.log(prior.probability[sample])[:, None]
    return support._replace(log_likelihood=logs)
