"""The likelihood of each genotype, free of any prior, from the reads and what INFO says of a site.

It is the Dirichlet-multinomial of `likelihood.py`, without the outliers, stray reads and null
alleles. It needs only what a file of calls holds, so `fit` and the commands after it agree.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import gammaln

from polygeno.core.arrays import Depths, Floats, Floats32, Ints, Ints32
from polygeno.core.count_limits import NO_LIMITS, CountLimits
from polygeno.core.limits import MAX_GENOTYPES
from polygeno.model.genotypes import allele_copies, count_genotypes
from polygeno.model.reads.completions import complete
from polygeno.model.reads.likelihood import concentration, contaminated, read_weight

# Below this the reads are as good as binomial, and differences of log Γ would lose their digits.
_LEAST_OVERDISPERSION = 1e-8
# Keeps the likelihood finite where the error rate is fixed at zero.
_LEAST_SHARE = 1e-20


def log_dirichlet_multinomial(reads: Ints | Ints32, shares: Floats, total: Floats) -> Floats:
    """Return [site, sample, genotype], less the multinomial coefficient that all genotypes share.

    It takes reads[site, allele, sample], shares[site, genotype, allele] and their concentration.
    """
    total = total[:, None, None]
    logs = gammaln(total) - gammaln(total + reads.sum(axis=1, dtype=float)[..., None])
    for allele in range(reads.shape[1]):
        shape = total * shares[:, None, :, allele]
        logs = logs + (gammaln(shape + reads[:, allele, :, None]) - gammaln(shape))
    return logs


class SiteReadModel(NamedTuple):
    """How DNA turns into reads, at sites that have equally many alleles."""

    bias: Floats  # [site, allele]
    paralog: Floats  # [site, allele] the share of the DNA that is a second locus with this allele
    overdispersion: Floats  # [site]; NaN where the site was not fitted
    error: Floats  # [site] the chance that a read shows one particular wrong allele
    limits: CountLimits = NO_LIMITS

    @classmethod
    def of(cls, info: Mapping[str, Floats], depths: Depths, sites: Ints, rows: Ints) -> Self:
        """Take the model of the allele rows[site, allele] from `info`, laid out as in `Calls`.

        An allele that the fit set aside is given no bias, and the error rate of the others.
        """
        no_rows, no_sites = np.full(len(depths.reads), np.nan), np.full(len(depths), np.nan)
        bias = info.get("BIAS", no_rows).copy()
        bias[depths.first_row[:-1]] = np.nan
        fitted_alts = np.add.reduceat(np.isfinite(bias), depths.first_row[:-1], dtype=np.int64)
        return cls(
            np.nan_to_num(bias[rows], nan=1.0),
            np.nan_to_num(info.get("PARALOG", no_rows)[rows]),
            info.get("OD", no_sites)[sites],
            (info.get("SEQERR", no_sites) / np.maximum(fitted_alts, 1))[sites],
        )

    def read_shares(self, ploidy: int, contamination: float = 0.0, pooled: Any = 0.0) -> Floats:
        """Return read shares[site, genotype, allele]. Contamination has the `pooled` shares."""
        alleles, paralog = self.bias.shape[1], self.paralog[:, None]
        own = allele_copies(ploidy, alleles) / ploidy
        dna = own * (1 - paralog.sum(axis=2, keepdims=True)) + paralog
        dna, error = contaminated(dna, contamination, pooled), self.error[:, None, None]
        weights = read_weight(dna, np.minimum(alleles * error, 1), error, self.bias[:, None])
        return np.maximum(weights / weights.sum(axis=2, keepdims=True), _LEAST_SHARE)

    def log_likelihoods(self, reads: Ints | Ints32, ploidy: Ints) -> Floats:
        """Return [site, sample, genotype] from reads[site, allele, sample] and ploidy[sample].

        The likeliest genotype has 0, as have all of a sample without reads. Genotypes are in the
        order of VCF at the sample's own ploidy, and the places that a lower one leaves are -inf.
        """
        everyone = np.ones(reads.shape[2], bool)
        censored = complete(reads.astype(np.int32), self.limits, everyone, empty_too=False)
        found = np.array(-np.inf) if len(censored.nodes) else self._log_chances(reads, ploidy)
        for node in range(censored.nodes.max(initial=0)):
            term = self._log_chances(censored.reads[:, node], ploidy)
            with np.errstate(invalid="ignore"):  # at a site that was not fitted
                found = np.logaddexp(found, term + censored.log_weight[:, node, :, None])
        return np.asarray(found - found.max(axis=2, keepdims=True))

    def _log_chances(self, reads: Ints | Ints32, ploidy: Ints) -> Floats:
        """Return the log Dirichlet-multinomial without its coefficient."""
        sites, alleles, samples = reads.shape
        found = np.full((sites, samples, count_genotypes(int(ploidy.max()), alleles)), -np.inf)
        total = concentration(np.maximum(self.overdispersion, _LEAST_OVERDISPERSION))
        for own_ploidy in np.unique(ploidy).tolist():
            chosen, shares = ploidy == own_ploidy, self.read_shares(own_ploidy)
            logs = log_dirichlet_multinomial(reads[..., chosen], shares, total)
            found[:, chosen, : logs.shape[2]] = logs
        return found


def phred_likelihoods(
    depths: Depths, info: Mapping[str, Floats], ploidy: Ints, limits: CountLimits = NO_LIMITS
) -> Floats32:
    """Return PL over all the listed alleles as [site, sample, genotype], padded with NaN.

    It is missing for a sample without reads, and wherever GP is missing for the whole site.
    """
    is_fitted = np.isfinite(info.get("OD", np.full(len(depths), np.nan))) | (depths.alleles == 1)
    counts = np.unique(depths.alleles[is_fitted]).tolist()
    widths = {alleles: count_genotypes(int(ploidy.max()), alleles) for alleles in counts}
    widths = {alleles: width for alleles, width in widths.items() if width <= MAX_GENOTYPES}
    shape = len(depths), len(ploidy), max(widths.values(), default=1)
    phred = np.full(shape, np.nan, np.float32)
    for alleles, width in widths.items():
        sites = np.flatnonzero(is_fitted & (depths.alleles == alleles))
        rows = depths.first_row[sites, None] + np.arange(alleles)
        reads = depths.reads[rows]
        logs = np.zeros((len(sites), len(ploidy), 1))
        if alleles > 1:
            model = SiteReadModel.of(info, depths, sites, rows)._replace(limits=limits)
            logs = model.log_likelihoods(reads, ploidy)
        is_known = (reads.sum(axis=1) > 0)[..., None] & np.isfinite(logs)
        phred[sites, :, :width] = np.where(is_known, np.rint(-10 / np.log(10) * logs), np.nan)
    return phred
