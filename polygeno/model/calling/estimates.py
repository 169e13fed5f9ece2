"""A fit's parameters as the figures that are reported, by tag."""

import numpy as np

from polygeno.core.arrays import Floats
from polygeno.core.fields import filter_field
from polygeno.model.calling.trust import TRUST_FIELDS, trust_filters
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.fitting.fitter import SiteFitter
from polygeno.model.priors.catalogue import CATALOGUE, population_model
from polygeno.model.priors.families.report import FAMILY_FIELDS, family_estimates, family_tags
from polygeno.model.priors.population_model import Estimates, FittedSites
from polygeno.model.reads.likelihood import (
    ALT_NULL,
    ALT_PARALOG,
    FIRST_ERROR,
    OUTLIERS,
    OVERDISPERSION,
    REF_NULL,
    REF_PARALOG,
)
from polygeno.model.roles import rate_of

HIGH_PMIS = filter_field("HighPMIS", "The expected share of wrong genotypes is above --max-pmis")
# Every field that only some models or options write.
MODEL_FIELDS = (
    HIGH_PMIS,
    *TRUST_FIELDS,
    *FAMILY_FIELDS,
    *(field for name in CATALOGUE for field in population_model(name).fields),
)


def optional_tags(fitter: SiteFitter) -> list[str]:
    """Name the fields and filters that this model reports beyond those of every model."""
    families = fitter.prior.families
    trust = [field.id for field in TRUST_FIELDS] * fitter.judges_sites
    return trust + family_tags(families) + fitter.prior.model.tags(families.settings)


def estimates(
    fitter: SiteFitter,
    fits: SiteFits,
    frequency: Floats,
    depth: Floats,
    parent_frequency: Floats | None,
) -> Estimates:
    """Report on the sites, given their frequency[site, allele] and their mean depth."""
    x, prior, found = fits.x, fitter.prior, Estimates()
    errors = rate_of(x[:, FIRST_ERROR : fitter.reads.first_bias])
    found.by_site |= {
        "OD": rate_of(x[:, OVERDISPERSION]),
        "OUTLIER": rate_of(x[:, OUTLIERS]),
        "SEQERR": errors.sum(axis=1),
        "LL": fits.log_likelihood,
    }
    found.by_allele["BIAS"] = np.exp(np.pad(x[:, fitter.reads.biases], [(0, 0), (1, 0)]))
    found.by_site |= family_estimates(prior.families, fits.report, x[:, prior.first_meiosis :])
    if fitter.judges_sites:
        found.by_site["LABELP"] = np.minimum(fits.label_probability, 1)
        if fitter.reads.has_artefacts:
            for tag, columns in (
                ("PARALOG", [REF_PARALOG, ALT_PARALOG]),
                ("NULLF", [REF_NULL, ALT_NULL]),
            ):
                rates = rate_of(x[:, columns])
                found.by_allele[tag] = np.where(rates.any(axis=1, keepdims=True), rates, np.nan)
        found.filters |= trust_filters(fitter, fits, depth)
    if prior.families.in_population.any():
        own = x[:, prior.first :][:, : len(prior.shape.roles)]
        fitted = FittedSites(
            own, fits.variant_weight, fits.posterior, frequency, errors, parent_frequency
        )
        prior.model.report(fitted, prior.families.settings, found)
    return found
