"""Why a site that has calls should not be trusted, as FILTERs."""

from statistics import NormalDist

import numpy as np

from polygeno.core.arrays import Bools, Floats
from polygeno.core.fields import filter_field, info_field
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.fitting.fitter import SiteFitter
from polygeno.model.fitting.kinds import AT_BOUND, COMMON, NULLS, PARALOGS, kind_weights
from polygeno.model.reads.likelihood import FIRST_ERROR, OUTLIERS, OVERDISPERSION
from polygeno.model.reads.parameters import ERROR_RATE, OUTLIER_RATE
from polygeno.model.roles import rate_of

_SURE_LABELS = 0.4
# Null copies that change fewer of the calls than this leave the site as sound as any.
_HARMLESS_NULLS = 0.15
# A GQ of 20 promises that no more of the calls are wrong. PoorFit's limits follow from it: each
# lets at most this share of sound sites be filtered, or of a passing site's calls be spoilt.
_PROMISED_ERROR = 0.01
_UNUSUAL_SDS = NormalDist().inv_cdf(1 - _PROMISED_ERROR)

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
    """Mark the sites with a read parameter that is unusual, and large enough to hide dosages."""
    parameters, ploidy = fitter.parameters, max(int(fitter.prior.layout.ploidy.max()), 2)
    offset, biases = fits.x - parameters.mean, fitter.reads.biases
    offset[:, biases] = np.abs(offset[:, biases])
    most_error = parameters.upper[FIRST_ERROR]
    harmful = np.full(len(parameters.mean), np.inf)
    # A ratio's standard deviation, ½√τ at any depth, reaches half way to the next dosage.
    harmful[OVERDISPERSION] = -np.log(ploidy**2 - 1)
    # Not even the prior that precedes learning, which is meant for any assay, expects so many.
    harmful[OUTLIERS] = OUTLIER_RATE.mean + _UNUSUAL_SDS * OUTLIER_RATE.sd
    # An error rate at its bound stands in for a paralog that thin reads could not show.
    harmful[FIRST_ERROR] = most_error - AT_BOUND
    is_harmful = fits.x > harmful
    # One copy of the weaker allele gives no more reads than errors may.
    is_harmful[:, biases] = offset[:, biases] > -ERROR_RATE.upper - np.log(ploidy - 1)
    is_unusual = offset * parameters.precision**0.5 > _UNUSUAL_SDS
    return np.asarray((is_harmful & is_unusual).any(axis=1))


def _may_hide_an_allele(fitter: SiteFitter, fits: SiteFits, depth: Floats) -> Bools:
    """Mark the sites whose errors may be the reads of a weak allele, in a panel that has such.

    Errors fall on all samples and an allele on its carriers, but that does not show while a sample
    expects less than one such read. Were the excess over the usual rate an allele, at least that
    share of the samples would carry it, and be called wrong.
    """
    is_messy = fitter.parameters.wide_share.any() or fitter.kind_rates[1:].max() >= COMMON
    error, usual = (rate_of(x[..., FIRST_ERROR]) for x in (fits.x, fitter.parameters.mean))
    return is_messy & (error - usual > _PROMISED_ERROR) & (error * depth < 1)


def trust_filters(fitter: SiteFitter, fits: SiteFits, depth: Floats) -> dict[str, Bools]:
    """Mark the sites of each filter. `depth` is the mean of the individuals that have reads."""
    weights = kind_weights(fits.kind_evidence, fitter.kind_rates)
    clean, paralog, null = weights[:, 0], *(weights[:, of].sum(axis=1) for of in (PARALOGS, NULLS))
    return {
        "Ambiguous": fits.label_probability < _SURE_LABELS,
        "Paralog": (clean < 0.5) & (paralog >= null),
        "NullAllele": (clean < 0.5) & (paralog < null) & (fits.kind_effect > _HARMLESS_NULLS),
        "PoorFit": _fits_poorly(fitter, fits) | _may_hide_an_allele(fitter, fits, depth),
    }
