"""These are the constants of the founder model. Comments end as in `linkage/tuning.py`.

Effects of doubling are from a factorial experiment of 16 runs on eight panels, real and simulated,
of 30 to 221 samples and ploidy 2 to 6. Chance moves an effect on one panel by about 3 %. The
constants marked (flat) had 32 runs on three tetraploid panels.
"""

# Which segments and sites the founder model takes

# LD is measured between sites up to this many apart. (flat)
LD_LAGS = 8
# Nearby sites are one locus if their depths say that they have this share of their reads in common.
# So half of each locus's reads are new, and a read counts at most twice on average. More sharing
# buys accuracy with calibration: on simulated whole-genome reads 0.75 has 6 to 35 % fewer wrong
# calls, and 0.95 predicts as little as 0.78 of its errors. (derived)
LEAST_SHARED_READS = 0.5

# The founder model

# The chance that a chromosome's allele is not its founder's. (flat)
MISCOPY = 0.002
# The held-out reads choose the number of founders, which moves by this factor from fit to fit. It
# starts here, up to tetraploids, and in proportion above. The factor hardly matters. A few fits do
# not forget the start: doubling it gives from 12 % fewer wrong calls to 14 % more. (learned)
FIRST_FOUNDERS, FOUNDER_STEP = 16, 4 / 3
# There are at most these multiples of the haplotypes in the individuals that have no parents. Spare
# ones ease the way out of a poor optimum. (flat)
FOUNDERS_OF_PEDIGREE = (1.5, 1.25, 1.75, 2.0)
# Until the founders have taken shape, the first chance of a switch is kept, since all chromosomes
# seem to switch often. And each site's reads get a second look, to find short haplotypes. (flat)
SHAPING_PASSES = 6
# A factor on each new rate. Left alone, it grows to explain what better founders would. (flat)
SWITCH_DISCOUNT = 0.8

# Its fit by belief propagation

# Standard deviations of the random start, on the log scale. (flat)
CHROMOSOME_NOISE = 3.0
FOUNDER_NOISE = 0.1
# A message to a founder's allele moves this share of the way to its new value. Passes alternate in
# direction, and a half is the share that cancels a swing between two values. From 0.3 to
# 0.5 the mean of wrong calls changes by 2 %, but at 0.7 a cross has 20 % more. (derived)
DAMPING = 0.5
# The allele's log odds move by at most this in a pass, up to tetraploids, and in proportion above,
# where one allele has less part in the reads. The rest is put off, so no fixed point moves, but the
# optimum that is reached does. Doubling it gives 3 % fewer wrong calls on average. In a tetraploid
# cross it gives up to 16 % more, and in an octoploid one, halving it doubles them. (tuned)
LONGEST_STEP = 1.0
# Log odds beyond this count for no more. (bound)
SUREST = 12.0
# A fit makes so many passes before it refits the read model, after that, and after the held-out
# reads come back. Doubling them takes 50 % more time, for 6 % fewer wrong calls on average, and
# 26 % on the slowest panel. (budget)
EARLY_PASSES, LATE_PASSES, LAST_PASSES = 12, 6, 8
# Predictions are averaged over this many passes, as many in each direction. (bound)
AVERAGED_PASSES = 2
# A fit with less resolution than this has not told its founders apart. (flat)
RESOLVED = 0.4
# More chromosomes than this are fitted in groups. (bound)
LARGEST_GROUP = 2048

# Pooling the fits

# Fits are added, within these bounds, while one more would mend about this share of the calls.
# Doubling the most takes 22 % more time for 2 % fewer wrong calls on average. Doubling the share
# saves 8 % of the time for 1 % more. (budget)
FEWEST_FITS, MOST_FITS, WORTH_A_FIT = 2, 6, 0.001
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
