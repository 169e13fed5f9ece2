"""Brings the content of a `learn` file from an earlier format to the present one."""

from typing import Any

from polygeno.linkage.tuning import LEAST_SPACING
from polygeno.model.priors.catalogue import population_model

FORMAT_VERSION = 3


def _from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """Fill in what the first files lack. The present model then calls the sites."""
    learned, relatedness = content["learned"], content["relatedness"]
    learns = learned["priors"] is not None and population_model(learned["model"]).learns
    return content | {
        "cohort": {"contig_copies": {}} | content["cohort"],
        "learned": {"artefacts": {} if learns else None, "limits": []} | learned,
        "relatedness": relatedness and {"spacing": LEAST_SPACING, "crowded": []} | relatedness,
    }


def migrate(content: dict[str, Any], version: int) -> dict[str, Any]:
    """Return the content of a file of this version as the present version has it."""
    # Version 2 lacks only what `Learned` has defaults for.
    return _from_version_1(content) if version == 1 else content
