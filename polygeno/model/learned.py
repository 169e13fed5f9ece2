"""All that sites share. With it, each site's calls depend on that site alone."""

from dataclasses import dataclass, field, replace
from typing import Any

from polygeno.core.count_limits import NO_LIMITS, CountLimits
from polygeno.model.roles import Hyperpriors


@dataclass(frozen=True)
class Learned:
    """Plain values only, so that it goes to JSON and back unchanged."""

    model: str  # of the individuals outside families
    sites: int = 0  # that it was learned from
    priors: Hyperpriors | None = None  # None for the fixed ones
    support: dict[str, float] = field(default_factory=dict)  # log evidence of each model tried
    contamination: float = 0.0
    limits: CountLimits = NO_LIMITS
    array_error: float | None = None  # of an allele in an arrayed sample's call, if it was tested
    selfing_rate: float = 0.0  # where it was estimated
    inbreeding: list[float] = field(default_factory=list)  # by individual
    # The share of sites of each unclean kind, and with a wide bias. None: no artefacts at all.
    artefacts: dict[str, float] | None = None
    library: list[list[float]] = field(default_factory=list)  # see ReadModel
    # The shares of sites that have REF alone and ALT alone; empty where that is not learned.
    invariant: list[float] = field(default_factory=list)
    # At most one of these two gives the sites their shapes, and `model` is then the fallback.
    crosses: list[float] = field(default_factory=list)  # share of sites with each cross's shape
    spectrum: dict[str, Any] | None = None  # see Spectrum
    fallback_share: float = 0.01  # of sites that have none of those shapes, and get `model`
    strangers: list[int] = field(default_factory=list)  # each is a population of the spectrum
    pools_populations: bool = False  # whether `model` takes all populations as one
    is_one_family: bool = False  # named or not
    likely_parents: list[int] = field(default_factory=list)  # of the `crosses`
    found_cross: bool = False  # the cohort's one family was found in the reads, and not named
    shortfall: float = 0.0  # log evidence a site by which the default model would do better
    founder_dosages: list[list[float]] = field(default_factory=list)  # a distribution a ploidy
    # By individual: how much better its kin explain its reads than chance does, as a z score.
    parentage: list[float | None] = field(default_factory=list)
    # By individual, if any is in doubt: a ploidy that explains its reads far better than its own.
    likelier_ploidy: list[int | None] = field(default_factory=list)

    def without_artefacts(self) -> "Learned":
        """For fits that are several times quicker, where no single site matters."""
        return replace(self, artefacts=None, library=[])
