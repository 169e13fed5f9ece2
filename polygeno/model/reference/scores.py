"""Each individual's slopes of the log-likelihood at a site with two alleles, roughly.

They only size a doubt, or choose the sites that get a closer look, so null copies are left out.
"""

import numpy as np

from polygeno.core.arrays import Floats, Floats32, Ints, Ints32
from polygeno.model.reads.likelihood import ALT_PARALOG, LOG_BIAS, REF_PARALOG, expected_alt_share
from polygeno.model.roles import rate_of


def mean_dosage(posterior: Floats32) -> Floats32:
    """Return the mean[site, individual]."""
    return np.einsum("sgi,g->si", posterior, np.arange(posterior.shape[1], dtype=np.float32))


def bias_scores(
    x: Floats | Floats32, reads: Ints32, posterior: Floats32, ploidy: Ints
) -> tuple[Floats32, Floats32]:
    """Return the slope[site, individual] in log bias, and its variance at a known dosage."""
    spread, _, error = rate_of(x[:, :LOG_BIAS]).astype(np.float32).T[..., None]
    paralogs = rate_of(x[:, REF_PARALOG : ALT_PARALOG + 1])  # none without artefacts
    own, added = 1 - paralogs.sum(axis=1, keepdims=True), paralogs[:, 1:].sum(axis=1, keepdims=True)
    expected = np.zeros((len(x), len(ploidy)), np.float32)
    for k in np.unique(ploidy).tolist():
        fraction = np.minimum(np.arange(posterior.shape[1]) / k, 1) * own + added
        share = expected_alt_share(fraction, error, np.exp(x[:, LOG_BIAS, None]))
        expected += np.einsum("sgi,sg->si", posterior, share.astype(np.float32)) * (ploidy == k)
    ref, alt = reads.astype(np.float32).swapaxes(0, 1)
    damping = 1 / (1 + np.maximum(ref + alt - 1, 0) * spread)
    variance = (ref + alt) * expected * (1 - expected) * damping
    return (alt - (ref + alt) * expected) * damping, variance
