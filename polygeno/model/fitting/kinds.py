"""Which sites are fitted as paralogs or with null alleles too, and how the fits are averaged."""

import numpy as np

from polygeno.core.arrays import Bools, Floats, Floats32, Ints
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.fitting.mode_search import ModeSearch
from polygeno.model.reads.likelihood import ALT_NULL, LOG_BIAS, NULL_YIELD, REF_PARALOG
from polygeno.model.reads.parameters import LEAST_ALT_YIELD
from polygeno.model.roles import ZERO

# Two modes whose mean dosages are closer than this give the clusters the same labels.
_SAME_LABELS = 0.25
# In standard deviations of a parameter's prior: what sends any site to be tried as another kind,
# and one that leaves room for a paralog where those are common.
_VERY_ODD, _ODD = 3.0, 1.0
COMMON = 0.01
# A paralog of one allele leaves no sample without it; these many such samples rule it out.
_ANCHORS = 2.0
_TRUST_IN_HOST = 1 / 8
# Whose a silent copy is matters less than a steady convention, so only a close contest is a doubt.
_DECISIVENESS = 3
# Weak copies of ALT can mimic silent ones, which are to be written as REF. From this share of the
# sites they are taken to be real, and then as likely as those of REF.
_ALT_IS_WEAK_TOO, _SELDOM = 0.04, 0.01
AT_BOUND = 0.01  # of a logit
# Columns of an array over KINDS.
PARALOGS, NULLS = slice(1, 3), slice(3, 5)


def kind_of(x: Floats) -> Ints:
    """Return each site's index into KINDS, from x[site, parameter] of a model with artefacts."""
    return (x[:, REF_PARALOG : ALT_NULL + 1] > ZERO) @ np.arange(1, ALT_NULL + 2 - REF_PARALOG)


def oddness(fits: SiteFits, search: ModeSearch) -> Floats:
    """Return z scores[site, read parameter] under the priors, and for bias their size."""
    parameters, reads = search.parameters, slice(search.prior.first)
    scores = (fits.x - parameters.mean)[:, reads] * parameters.precision[reads] ** 0.5
    scores[:, LOG_BIAS] = np.abs(scores[:, LOG_BIAS])
    return scores


def worth_trying(kind: int, rate: float, clean: SiteFits, search: ModeSearch) -> Bools:
    """Mark the sites whose fit as a clean site leaves room for this kind."""
    odd = oddness(clean, search).max(axis=1)
    if rate < COMMON:
        return odd > _VERY_ODD
    if kind >= NULLS.start:  # null copies need leave no mark on a clean fit
        return clean.posterior[:, 0].min(axis=1) < 0.5  # but change no call if nobody has ALT
    allele = kind - PARALOGS.start
    lacks = clean.posterior[:, [-1, 0]].sum(axis=2) > _ANCHORS  # [site, allele]
    return (odd > _VERY_ODD) | (~lacks[:, allele] & ((odd > _ODD) | ~lacks[:, 1 - allele]))


def kind_weights(evidence: Floats, rates: Floats) -> Floats:
    """Turn log evidence[site, kind] into a posterior. A site without any evidence is clean."""
    top = evidence.max(axis=1, keepdims=True)
    weights = rates * np.exp(evidence - np.where(np.isfinite(top), top, 0))
    weights[:, 0] += 1e-300
    return weights / weights.sum(axis=1, keepdims=True)


def share_out_nulls(weights: Floats, evidence: Floats, rates: Floats, alt: Floats) -> None:
    """Divide the weight of null copies anew between REF and ALT, whose frequency is `alt`.

    That copies are weak is plain, but whose they are rests on a few reads that they may have
    given. So the evidence is discounted, and the commoner allele is the likelier to have mutated.
    """
    shares = np.column_stack([1 - alt, alt]).clip(0.01)
    odds = np.log(shares * [1, 1 if rates[-1] >= _ALT_IS_WEAK_TOO else _SELDOM])
    hosts = kind_weights(_DECISIVENESS * (odds + evidence[:, NULLS] * _TRUST_IN_HOST), np.ones(2))
    weights[:, NULLS] = hosts * weights[:, NULLS].sum(axis=1, keepdims=True)


def count_silent_copies_as_ref(evidence: Floats, rates: Floats, sites: Ints, x: Floats) -> None:
    """Move the evidence for ALT nulls to REF where their fits `x` give those copies no reads.

    A pedigree may favour ALT as their host all the same, by chance, since both are inherited alike.
    """
    is_silent = x[:, NULL_YIELD] < LEAST_ALT_YIELD + AT_BOUND
    rows = sites[is_silent & np.isfinite(evidence[sites, NULLS]).all(axis=1)]
    ref, alt = evidence[rows, NULLS].T
    evidence[rows, -2] = np.logaddexp(ref, alt + np.log(rates[-1] / rates[-2]))
    evidence[rows, -1] = -np.inf


def merge_kinds(
    clean: SiteFits, tried: dict[int, tuple[Bools, SiteFits]], rates: Floats, ploidy: float
) -> SiteFits:
    """Keep the likeliest kind's estimates, and average the posteriors. This overwrites `clean`."""
    parts = {0: (np.arange(len(clean.x)), clean)}
    parts |= {kind: (np.flatnonzero(sites), fits) for kind, (sites, fits) in tried.items()}
    evidence, dosage = clean.kind_evidence, np.zeros_like(clean.kind_evidence)
    for kind, (sites, fits) in parts.items():
        evidence[sites, kind] = np.nan_to_num(fits.log_evidence, nan=-np.inf, neginf=-np.inf)
        heaviest = np.nan_to_num(fits.modes[..., 0], nan=-np.inf).argmax(axis=1)
        dosage[sites, kind] = fits.modes[np.arange(len(sites)), heaviest, 1]
    if as_alt_nulls := parts.get(len(rates) - 1):
        count_silent_copies_as_ref(evidence, rates, as_alt_nulls[0], as_alt_nulls[1].x)
    weights = kind_weights(evidence, rates)
    share_out_nulls(weights, evidence, rates, np.nan_to_num(dosage[:, 0]) / ploidy)
    best = weights.argmax(axis=1)
    labels = dosage[np.arange(len(best)), best][:, None]

    clean.label_probability[:] = 0
    for kind, (sites, fits) in parts.items():
        agree = np.abs(fits.modes[..., 1] - labels[sites]) < _SAME_LABELS
        shares = np.exp(np.where(agree, fits.modes[..., 0] - fits.log_evidence[:, None], -np.inf))
        clean.label_probability[sites] += weights[sites, kind] * shares.sum(axis=1)
    if not tried:
        return clean

    own = np.where(np.abs(dosage - labels) < _SAME_LABELS, weights, 0)
    own_share = own / np.maximum(own.sum(axis=1, keepdims=True), 1e-300)
    merged = clean._replace(
        posterior=_average(parts, own_share, "posterior"),
        other_labels=_average(parts, weights - own, "posterior"),
        outlier=_average(parts, weights, "outlier"),
        log_evidence=np.logaddexp.reduce(evidence + np.log(rates + 1e-300), axis=1),
    )
    merged.kind_effect[:] = np.abs(merged.posterior - clean.posterior).sum(axis=1).mean(axis=1) / 2
    for kind, (sites, fits) in list(parts.items())[1:]:
        won = best[sites] == kind
        for name in _OF_THE_BEST:
            if len(values := getattr(merged, name)):
                values[sites[won]] = getattr(fits, name)[won]
    return merged


_OF_THE_BEST = (
    "x",
    "variant",
    "log_likelihood",
    "log_posterior",
    "variant_weight",
    "report",
    "curvature",
    "likelihood",
    "prior",
)


def _average(parts: dict[int, tuple[Ints, SiteFits]], weights: Floats, name: str) -> Floats32:
    """Average a field of the fits over their kinds. The first part must have every site."""
    total = np.zeros_like(getattr(parts[0][1], name))
    for kind, (sites, fits) in parts.items():
        values, weight = getattr(fits, name), weights[sites, kind].astype(np.float32)
        weight = weight.reshape(-1, *[1] * (values.ndim - 1))
        if not kind:
            np.multiply(weight, values, out=total, where=weight > 0)
        elif len(used := np.flatnonzero(weight > 0)):
            total[sites[used]] += weight[used] * values[used]
    return total
