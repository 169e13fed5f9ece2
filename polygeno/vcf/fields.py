"""The one table of the INFO, FORMAT and FILTER fields that polygeno writes, and those it drops."""

from dataclasses import dataclass
from functools import partial

from polygeno.arrays import Status
from polygeno.limits import MAX_GENOTYPES
from polygeno.vcf.header import Declaration


@dataclass(frozen=True)
class Field(Declaration):
    """An optional field is declared only by runs that can write it; the others always are."""

    optional: bool = False
    decimals: int = 3  # of a FORMAT value
    style: str = "%.4g"  # of an INFO value
    padded: bool = False  # NaN fills its rows to one width, and is not written


_info = partial(Field, "INFO")
_format = partial(Field, "FORMAT")


def _filter(tag: str, description: str, optional: bool = False) -> Field:
    return Field("FILTER", tag, description=description, optional=optional)


# fmt: off
INFO_FIELDS = (
    _info("AF", "A", "Float", "Estimated frequency of each ALT allele"),
    _info("AC", "A", "Integer", "Copies of each ALT allele in the called genotypes"),
    _info("AN", "1", "Integer", "Alleles in the called genotypes"),
    _info("NS", "1", "Integer", "Samples with reads"),
    _info("BIAS", "A", "Float", "Allelic bias of each ALT allele; below 1, REF reads are favoured"),
    _info("OD", "1", "Float", "Overdispersion of the read counts"),
    _info("SEQERR", "1", "Float", "Sequencing error rate"),
    _info("PMIS", "1", "Float", "Expected share of wrong genotypes among samples with reads"),
    _info("OUTLIER", "1", "Float", "Estimated share of samples whose reads are outliers"),
    _info("LL", "1", "Float", "Log-likelihood of the reads", style="%.2f"),
    _info("HINDHE", "1", "Float", "Hind/He; well above (ploidy-1)/ploidy points to paralogs"),
    _info("PDS", ".", "Integer", "ALT dosage of each parent, in the header's order", optional=True),
    _info("SEGP", "1", "Float", "P-value against the expected segregation", optional=True),
    _info("PAIRING", ".", "Float", "Weights of the pairing configurations, parent after parent",
          optional=True, padded=True),
    _info("DR", "1", "Float", "Rate of double reduction", optional=True),
    _info("AF2", "1", "Float", "ALT frequency in the second subgenome", optional=True),
    _info("MODE", "1", "String", "The best supported mode of inheritance", optional=True),
    _info("MODEP", "1", "Float", "Posterior probability of MODE", optional=True),
    _info("ALLELEERR", "R", "Float", "Rate of errors towards each allele", optional=True),
    _info("PE", "1", "Float", "Frequency times error rate (Stone's p*epsilon)", optional=True),
)

FORMAT_FIELDS = (
    _format("GT", "1", "String", "The most probable genotype"),
    _format("AD", "R", "Integer", "Reads of each allele"),
    _format("GP", "G", "Float", "Posterior probability of each genotype, from 0 to 1"),
    _format("DS", "A", "Float", "Posterior mean dosage of each ALT allele"),
    _format("GQ", "1", "Integer", "Phred-scaled probability that GT is wrong, at most 99"),
    _format("OP", "1", "Float", "Probability that the sample's reads are an outlier"),
    _format("SDS", "2", "Float", "Posterior mean ALT dosage in each subgenome", optional=True),
)

STATUS_FILTERS = {
    Status.NO_READS: _filter("NoReads", "Not fitted: no sample has reads"),
    Status.BAD_DEPTH: _filter(
        "BadDepth", "Not fitted: a depth is negative, fractional or of the wrong length"
    ),
    Status.TOO_MANY_GENOTYPES: _filter(
        "TooManyGenotypes", f"Not fitted: the alleles make more than {MAX_GENOTYPES} genotypes"
    ),
    Status.MULTIALLELIC: _filter("Multiallelic", "Not fitted: more alleles than the model takes"),
    Status.FAILED: _filter("FitFailed", "Not fitted: the likelihood was not finite"),
}

FILTER_FIELDS = (
    *STATUS_FILTERS.values(),
    _filter("HighPMIS", "The expected share of wrong genotypes is above --max-pmis", optional=True),
    _filter("Confusing", "Errors and a rare allele are hard to tell apart (PE)", optional=True),
)

FIELDS = (*FILTER_FIELDS, *INFO_FIELDS, *FORMAT_FIELDS)

# What other programs derive from their own genotypes. So does any field with Number=G.
STALE = {
    "FORMAT": {
        "PL", "GL", "GLE", "PP", "LPL", "RGQ",  # likelihoods and qualities
        "PS", "PQ", "PGT", "PID", "HP", "HQ", "PSL", "PSO", "PSQ",  # phasing
        "EC", "HDS", "ACN",  # dosages
    },
    "INFO": {
        "MLEAC", "MLEAF", "ExcessHet", "InbreedingCoeff", "AS_InbreedingCoeff",  # GATK
        "AC1", "AF1", "ICB", "HOB", "AC_Hom", "AC_Het", "AC_Hemi", "MAF", "HWE", "ExcHet",
        "F_MISSING",  # bcftools
        "HETAR", "HOMA", "HOMR",  # FreeBayes
        "WT", "HET", "HOM", "NC",  # VarScan
        "AFS", "OH",  # NGSEP
    },
    "FILTER": set(),
}
# fmt: on
