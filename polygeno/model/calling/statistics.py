"""Summaries of posteriors, which are [site, genotype, sample]."""

import numpy as np

from polygeno.core.arrays import Bools, Floats, Floats32, Ints, Ints32
from polygeno.model.genotypes import allele_copies

MAX_QUALITY = 99


def best_genotypes(posterior: Floats32) -> tuple[Ints32, Floats32]:
    """Return the most probable genotype and the chance that it is wrong, as [site, sample].

    That chance is summed from the other genotypes, since 1 less the best loses the small ones.
    """
    best = posterior[:, 0].copy()
    genotype, p_wrong = np.zeros(best.shape, np.int32), np.zeros_like(best)
    for index in range(1, posterior.shape[1]):
        chance = posterior[:, index]
        np.maximum(genotype, (chance > best) * np.int32(index), out=genotype)
        p_wrong += np.minimum(chance, best)
        np.maximum(best, chance, out=best)
    return genotype, p_wrong


def mean_copies(copies: Floats32, posterior: Floats32) -> Floats32:
    """Return posterior mean dosages as [site, allele, sample], from copies[allele, genotype].

    numpy's own sums take another order for a lone sample, whose last digit could then differ.
    """
    means = np.zeros((len(copies), len(posterior), posterior.shape[2]), np.float32)
    for allele, genotype in np.argwhere(copies).tolist():
        means[allele] += copies[allele, genotype] * posterior[:, genotype]
    return means.swapaxes(0, 1)


def chance_of_variation(
    posterior: Floats32, alleles: int, ploidy: Ints, has_reads: Bools
) -> Floats:
    """Return each site's chance that its samples with reads are not all fixed for one allele."""
    samples, homozygote = np.arange(len(ploidy)), np.zeros((alleles, len(ploidy)), np.int64)
    for own in np.unique(ploidy).tolist():
        homozygote[:, ploidy == own] = allele_copies(own, alleles).argmax(axis=0)[:, None]
    chances = np.where(has_reads[:, None], posterior[:, homozygote, samples], 1)
    return np.maximum(1 - chances.prod(axis=2, dtype=float).sum(axis=1), 0)


def make_homozygous(posterior: Floats32, share: Floats, homozygote: Ints) -> Floats32:
    """Move share[site] of every sample's posterior to the genotype homozygote[site, sample]."""
    mixed, sites = posterior.copy(), np.flatnonzero(share)[:, None]
    mixed[sites] *= 1 - share[sites, None, None]
    mixed[sites, homozygote[sites[:, 0]], np.arange(posterior.shape[2])] += share[sites]
    return mixed


def phred(p_wrong: Floats32 | Floats) -> Floats:
    return np.abs(10 * np.log10(np.maximum(p_wrong, 10 ** (-MAX_QUALITY / 10))))
