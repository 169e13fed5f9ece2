"""How well shared segments explain a likeness that looks like that of parent and child.

Unrelated plants share stretches of haplotype too, and a short map has few stretches. Along the
sites a pair shares one or not, as a Markov chain whose two rates are estimated from other pairs.
"""

import numpy as np

from polygeno.core.arrays import Floats

# These grids span the share of the genome up to a half, and stretches of 1 to 300 sites.
_SHARES, _REDRAWS = np.array([1e-6, 0.03, 0.1, 0.2, 0.35, 0.5]), np.geomspace(1 / 300, 1, 8)


def _forward(ratios: Floats, share: Floats, redraw: Floats) -> Floats:
    """[..., pair] log-likelihood against sharing nothing, by the forward algorithm."""
    shared, total = share, np.zeros(np.broadcast(ratios[0], share, redraw).shape)
    for ratio in ratios:
        chance = 1 + shared * (ratio - 1)
        total += np.log(chance)
        shared = (1 - redraw) * shared * ratio / chance + redraw * share
    return total


def beyond_chance(claimed: Floats, others: Floats) -> Floats:
    """[pair] the log Bayes factor for sharing a haplotype everywhere, against sharing by chance.

    Both are [site, pair] log-likelihood ratios for sharing one at that site.
    """
    fit = _forward(np.exp(others), _SHARES[:, None, None], _REDRAWS[:, None]).sum(axis=2)
    share, redraw = np.unravel_index(fit.argmax(), fit.shape)
    return claimed.sum(axis=0) - _forward(np.exp(claimed), _SHARES[share], _REDRAWS[redraw])
