"""Why a site that has calls should not be trusted, as FILTERs."""

import math

import numpy as np

from polygeno.core.arrays import Bools, Floats
from polygeno.core.fields import filter_field, info_field
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.fitting.fitter import SiteFitter
from polygeno.model.fitting.kinds import AT_BOUND, COMMON, NULLS, PARALOGS, kind_weights
from polygeno.model.reads.likelihood import FIRST_ERROR, OUTLIERS, OVERDISPERSION
from polygeno.model.reads.parameters import ERROR_RATE
from polygeno.model.roles import rate_of

_SURE_LABELS = 0.4
_MOST_OVERDISPERSION, _MOST_OUTLIERS = 0.05, 0.1
_USUAL_RATE_SDS = 2.0
_USUAL_BIAS_SDS, _USUAL_LOG_BIAS = 4.0, math.log(6)
# Null copies that change fewer of the calls than this leave the site as sound as any.
_HARMLESS_NULLS = 0.15
# Deep reads of real crops seldom have more errors than this.
_MOST_ERROR, _TIMES_USUAL_ERROR = 0.01, 3.0
_TELLING_ERRORS = 0.5  # reads in one individual
_FIXED = 0.98

TRUST_FIELDS = (
    filter_field("Ambiguous", "The clusters may well bear other dosages (LABELP)"),
    filter_field("Paralog", "The reads probably include a second locus"),
    filter_field("NullAllele", "Some copies probably give no reads; GT has them as REF"),
    filter_field("PoorFit", "The reads scatter more than any kind of site explains"),
    info_field("LABELP", "1", "Float", "Probability that the clusters bear the right dosages"),
    info_field("PARALOG", "R", "Float", "Share of the DNA that is a paralog with this allele"),
    info_field("NULLF", "R", "Float", "Share of this allele's copies that give few reads or none"),
)


def _fits_poorly(fitter: SiteFitter, fits: SiteFits) -> Bools:
    """Beyond both a fixed bound and the panel's spread. A wild bias often hides shifted labels."""
    offset, biases = fits.x - fitter.parameters.mean, fitter.reads.biases
    scores = offset * fitter.parameters.precision**0.5
    is_wide = rate_of(fits.x[:, OVERDISPERSION]) > _MOST_OVERDISPERSION
    # An error rate at its bound stands in for a paralog that thin reads could not show.
    is_noisy = fits.x[:, FIRST_ERROR] > fitter.parameters.upper[FIRST_ERROR] - AT_BOUND
    is_wild = (np.abs(offset) > _USUAL_LOG_BIAS) & (np.abs(scores) > _USUAL_BIAS_SDS)
    return (
        (is_wide & (scores[:, OVERDISPERSION] > _USUAL_RATE_SDS))
        | (rate_of(fits.x[:, OUTLIERS]) > _MOST_OUTLIERS)
        | (is_noisy & (scores[:, FIRST_ERROR] > _USUAL_RATE_SDS))
        | is_wild[:, biases].any(axis=1)
    )


def _may_hide_an_allele(
    fitter: SiteFitter, fits: SiteFits, frequency: Floats, depth: Floats
) -> Bools:
    """Errors fall on all samples and a weak allele on its carriers, but thin reads do not tell."""
    is_messy = fitter.parameters.wide_share.any() or fitter.kind_rates[1:].max() >= COMMON
    # Alleles that pass for errors widen the spread that is learned for those.
    is_messy &= fitter.parameters.precision[FIRST_ERROR] < ERROR_RATE.sd**-2
    error, usual = (rate_of(x[..., FIRST_ERROR]) for x in (fits.x, fitter.parameters.mean))
    # To filter a site that does not vary costs nothing, so less is asked there.
    is_fixed = frequency.max(axis=1) > _FIXED
    most = np.where(is_fixed, _MOST_ERROR / 2, max(_MOST_ERROR, _TIMES_USUAL_ERROR * usual))
    return is_messy & (error > most) & (error * depth < _TELLING_ERRORS)


def trust_filters(
    fitter: SiteFitter, fits: SiteFits, frequency: Floats, depth: Floats
) -> dict[str, Bools]:
    """`frequency` is [site, allele], and `depth` the mean of the individuals that have reads."""
    weights = kind_weights(fits.kind_evidence, fitter.kind_rates)
    clean, paralog, null = weights[:, 0], *(weights[:, of].sum(axis=1) for of in (PARALOGS, NULLS))
    return {
        "Ambiguous": fits.label_probability < _SURE_LABELS,
        "Paralog": (clean < 0.5) & (paralog >= null),
        "NullAllele": (clean < 0.5) & (paralog < null) & (fits.kind_effect > _HARMLESS_NULLS),
        "PoorFit": _fits_poorly(fitter, fits) | _may_hide_an_allele(fitter, fits, frequency, depth),
    }
