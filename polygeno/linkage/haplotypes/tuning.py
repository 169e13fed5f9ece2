"""These are the constants of the founder model. Comments end as in `linkage/tuning.py`."""

# Which segments and sites the founder model takes

# LD is measured between sites up to this many apart. (flat)
LD_LAGS = 8
# Nearer sites are one locus if their depths say that they have this share of their reads in common.
# Doubling it gives 10 % fewer wrong calls on simulated whole-genome reads with a SNP every 25
# bases, but lets a sample's own reads into its prior by way of the next site. (tuned)
LEAST_SHARED_READS = 0.25

# The founder model

# The chance that a chromosome's allele is not its founder's. (flat)
MISCOPY = 0.002
# Successive fits have these numbers of founders, up to tetraploids, and more in proportion above. A
# panel is diverse if the second fit predicts better than the first. Doubling them gives 6 % more
# wrong calls among five parents' offspring, and 2 % fewer among cultivars. (tuned)
FOUNDERS = (16, 24, 12, 20)
FOUNDERS_IF_DIVERSE = (16, 24, 32, 40)
# And at most these multiples of the haplotypes in the individuals that have no parents. Spare ones
# ease the way out of a poor optimum. (flat)
FOUNDERS_OF_PEDIGREE = (1.5, 1.25, 1.75, 2.0)
# Samples that look like one cross count as this many plants without parents: its two, and room for
# a few strangers. Doubling that room gives 9 % more wrong calls where there are none. (tuned)
PLANTS_OF_CROSS = 2.5
# Until the founders have taken shape, that chance is kept, since every chromosome seems to switch
# often. And each site's reads get a second look, without which short haplotypes are missed. (flat)
SHAPING_PASSES = 6
# A factor on each new rate. Left alone, it grows to explain what better founders would. (flat)
SWITCH_DISCOUNT = 0.8

# Its fit by belief propagation

# Standard deviations of the random start, on the log scale. (flat)
CHROMOSOME_NOISE = 3.0
FOUNDER_NOISE = 0.1
# A message to a founder's allele moves this share of the way to its new value in a pass. Doubling
# it gives from 9 % fewer wrong calls, on thin reads, to 5 % more, in a cross. (tuned)
DAMPING = 0.3
# The allele's log odds move by at most this, so that alleles set slowly and in agreement. Doubling
# it gives 8 % fewer wrong calls in a cross, and changes nothing elsewhere. (tuned)
LONGEST_STEP = 0.8
# Log odds beyond this count for no more. (bound)
SUREST = 12.0
# An update allows for this share of the reads' curvature; all of it would freeze the start.
# Doubling it gives up to 6 % more wrong calls. (tuned)
CURVATURE_SHARE = 0.5
# A fit makes so many passes before it refits the read model, after that, and after the held-out
# reads come back. Doubling them doubles its time, for up to 8 % fewer wrong calls. (tuned)
EARLY_PASSES, LATE_PASSES, LAST_PASSES = 12, 6, 8
# Predictions are averaged over this many passes, as many in each direction. (bound)
AVERAGED_PASSES = 2
# A fit with less resolution than this has not told its founders apart. (flat)
RESOLVED = 0.4
# More chromosomes than this are fitted in groups. (bound)
LARGEST_GROUP = 2048

# Pooling the fits

# Fits are added, within these bounds, while one more would mend about this share of the calls.
# Doubling the most gives up to 4 % fewer wrong calls, and doubling the share up to 7 % more.
# (tuned)
FEWEST_FITS, MOST_FITS, WORTH_A_FIT = 2, 6, 0.001
# An unnamed cross has few founders, so its fits cost less and differ more. (flat)
MOST_FITS_OF_CROSS = 8
# The most genotypes whose reads are held out, in number and as a share. (flat)
MOST_HELD_OUT, MOST_HELD_OUT_SHARE = 2000, 0.06
# The log-likelihood that the held-out reads must gain in all. (flat)
LEAST_SUPPORT = 4.0
# The precision of the normal prior on each fit's exponent (flat), and the steps of Fisher scoring
# that find them. (bound)
EXPONENT_PRECISION = 200.0
EXPONENT_STEPS = 6
# How much of a site's prior may be the fallback, and how likely each share is beforehand. (flat)
FALLBACK_SHARES = (0.0005, 0.01, 0.03, 0.1, 0.3, 0.6, 1.0)
FALLBACK_CHANCES = (0.8, 0.08, 0.04, 0.02, 0.02, 0.02, 0.02)
# The pooled priors are raised to 1 − BIAS_FLATTENING / √individuals, or at least LEAST_POWER: the
# fits share a site's bias, whose error falls with the individuals. Reads cannot teach this power,
# since the founders have adapted to them; they choose 1.1 or more on every panel tried. So it was
# set to make the predicted error match the real one on the public panels. Without it, the predicted
# error is 10 to 25 % lower, and up to 5 % fewer calls are wrong. (tuned)
BIAS_FLATTENING, LEAST_POWER = 2.0, 0.75

# The search for a better bias

# Added to log bias. (flat)
BIAS_OFFSETS = (0.0, -0.4, 0.4, -0.8, 0.8)
# A log bias that ends this near to the old one is the same mode. (flat)
SAME_BIAS = 0.15
# The label spread that one site must have for a segment to be searched, and then that of the
# others. Families reach the first; a population's bias seldom has a second mode. (flat)
SPREAD_TO_SEARCH, SPREAD_TO_INCLUDE = 0.1, 0.005
# Passes before the read model is refitted, and after. (flat)
EARLY_BIAS_PASSES, LATE_BIAS_PASSES = 6, 2
# Candidates times chromosomes that are fitted at once. (bound)
MOST_BIAS_CELLS = 600_000
