"""These constants shape what `--linkage` and `--structure` give, and each says how it was chosen.

docs/linkage-mathematics.md has the equations that they enter. Each comment ends with one of:

(bound)   a limit on time, memory or a numerical range, set by judgement and not by any score
(budget)  it trades time for accuracy, at the rate that is given
(derived) it follows from the reason or the tolerance that is given
(learned) the reads choose, and this is where their search starts
(nature)  from how reads or gametes are made
(prior)   a prior belief, set by judgement, which the reads outweigh
(flat)    found by trial, but doubling it changes the wrong calls by under 4 %
(tuned)   found by trial, and it matters: the comment gives the effect of doubling it

Most effects come from factorial experiments, which set all the constants of a model to 1/√2 or √2
times their values at once; for a factor near 1, its distance from 1 was scaled. Relatedness had 32
runs on each of three tetraploid panels, where chance alone moves an effect by about 2 %. Segments
had four runs on a simulated panel, and the homolog model eight on each of two sets of real families
with simulated reads. Its search and peeling were varied one constant at a time, on simulations.
"""

# Segments

# Cuts are spaced so that the records between hold this much information on a sample's dosages, in
# nats. Reads at about 8× then get the least spacing. (flat)
SPACING_INFORMATION = 75.0
# The least spacing, in records. (flat)
LEAST_SPACING = 128
# The most, in records and in records times chromosomes, for memory's sake. (bound)
MOST_SPACING, MOST_SPACING_CELLS = 1024, 2**20
# The records on each side of a segment that are fitted with it, as a share of the spacing. (flat)
MARGIN_SHARE = 0.375

# Relatedness

# Each fold's axes are learned from the sites of the others. (bound)
FOLDS = 5
# Sites in one stretch of this many bases may share reads, so they share a fold. (nature)
FOLD_BASES = 10_000
# A stretch with more than this share of all sites, which is half a fold, is divided. (bound)
CROWDED_SHARE = 0.1
# The numbers of axes, and the factors on their variance, among which the reads choose. A
# smaller factor is tried where the larger one gains nothing. (bound)
RANKS = (2, 4, 8, 16, 32, 48)
SCALES = (1.0, 0.6, 0.3)
# They choose on about this many genotypes. (bound)
VALIDATION_GENOTYPES = 50_000
# A later choice, which is a larger model, must multiply the gain by this. (flat)
LEAST_IMPROVEMENT = 1.02
# The most of a dosage's variance that relatives may explain. (bound)
MOST_EXPLAINED = 0.9
# The share of that variance which is believed, since the axes are estimates too. (flat)
EXPLAINED_SHRINKAGE = 0.85
# The share of each prior that stays the site's own, for sites that ignore relatedness. (flat)
UNRELATED_SHARE = 0.04
# In log-likelihood a genotype: below this, calls gain less than they lose by the refit. It holds
# for nearby sites too. (flat)
LEAST_GAIN = 0.002

# What the founder model shares with the others; its own constants are in haplotypes/tuning.py

# Fewer loci than this have nothing to tell each other. (bound)
FEWEST_LOCI = 4
# A segment's LD must exceed chance by this many standard deviations. (flat)
LEAST_LD_SCORE = 4.0
# Sites further apart than this are taken to be on different reads. (nature)
READ_BASES = 300
# This is added to each likelihood, whose largest value is 1, so that no one sample's reads are
# final. The homolog model's kernels would underflow with less. (bound)
LEAST_LIKELIHOOD = 1e-4
# Time and memory are linear in the founders. (bound)
MOST_FOUNDERS = 48
# The first chance of a switch between two loci, or less if a chromosome would then make more than
# so many in the window. (flat)
FIRST_SWITCH, FIRST_SWITCHES = 0.004, 1.0
# An interval's rate is shrunk to the segment's as if it had seen this many more switches. (flat)
PRIOR_SWITCHES = 3.0
# The share of each prediction that is the site's own prior, so that no dosage is ruled out. (flat)
SITE_PRIOR_SHARE = 0.002

# The homolog model: which families and contigs it takes

# A parent has 2 ** ploidy phases, and a couple the square of that. It limits peeling too, where an
# octoploid's gamete would have 4,096 ordered states. (bound)
MOST_PLOIDY = 6
# A family is tried if one of its parents has given this many gametes. In a small file half the
# samples will do, down to the second number. In unrelated families of 12 it ties with peeling, to
# 1 %, and takes four times as long. (flat)
FEWEST_GAMETES, FEWEST_IN_SMALL_FILE = 12, 4
# Families this large are taken on trust. Smaller ones must win a contest with the other models, or
# in a pedigree of several generations are left to peeling, to save that time. There the two are
# within 11 % of each other, either way, on families of 60 to 120. (bound)
LARGE_FAMILY = 80
# The share of the children's reads that are hidden in that contest. (bound)
CONTEST_SHARE = 0.1
# A parent with no reads and fewer children is not phased: its gametes are a population's. (bound)
FEWEST_OF_UNSEQUENCED = 3
# A contig is phased if it has this many anchors, and they gain this many nats from it. (bound)
FEWEST_ANCHORS = 8
LEAST_CONTIG_GAIN = 10.0
# A contig has as many anchors as fit in this memory, and may always have this many. (bound)
ANCHOR_BYTES = 400e6
ANCHORS_AT_LEAST = 1000

# Its gametes

# The share that are not their stated parent's. (prior)
FOREIGN_SHARE = 0.01
# How often a morgan a gamete's state is drawn afresh, so a stretch can be foreign. (prior)
RESTARTS = 0.02
# The share of states with a homolog twice, from which each contig learns its own. (prior)
REDUCTION = 0.03

# Its sites

# The shape of the symmetric beta distribution of a site's frequency, which ties the dosages of
# mates, and nothing else. (prior)
FREQUENCY_SHAPE = 1.5
# The trials of a site, in steps of the children's mean dosage. (bound)
SHIFTS = (0, -1, 1, -2, 2)
# The least standard deviation of log bias. From thin reads of a family, the site-by-site fit learns
# half of the true one, since it takes bias for a parent's dosage. Deep amplicons have 0.3 to 0.5.
# (nature)
LEAST_BIAS_SD = 0.3
# A parent's likelihoods have this floor, where others' have LEAST_LIKELIHOOD. (bound)
LEAST_PARENT_LIKELIHOOD = 1e-5
# The odds that a site does not follow the homologs where it lies. (prior)
MISPLACED = 0.02
# Such a site is tried at this many places along its contig, if this many morgans away. (bound)
PLACES = 20
FAR = 0.1
# These shares of a site's children may ignore their homologs. Each has a chance, and so has a
# site's being misplaced, from which a contig learns its own. (prior)
UNLINKED_SHARES = (0.0, 0.1, 0.3, 0.6)
SITE_CLASS_CHANCES = (0.92, 0.04, 0.01, 0.01, MISPLACED)
# A child's dosages may be one off at one of these rates, whose chances a contig learns too. The
# real families tried have a mean near 0.005, and reads cannot tell the least from none. (flat)
ONE_OFF_RATES = (0.0005, 0.004, 0.016, 0.064)
ONE_OFF_CHANCES = (0.4, 0.3, 0.25, 0.05)
# Both sets of chances count for so many sites or children beside the contig's own. (flat)
MIXTURE_PRIOR = 10.0
# They are learned from this many anchors, in so many steps of EM. (bound)
DEPARTURE_ANCHORS, MIXTURE_STEPS = 512, 100
# A kind of site is tried if the site's own reads give it this chance. (bound)
CANDIDATE_KIND = 0.01
# Two accounts of a site whose mean dosages are closer than this have the same labels. (nature)
SAME_LABELS = 0.25
# Rounds over the alleles, in joining their dosages where there are three or more. (bound)
MARGIN_ROUNDS = 5
# Parents' dosages that a site's own reads make less likely than this are skipped: in the search,
# in phasing, and in calling. (bound)
PRUNE_SEARCH = 1e-3
PRUNE_PHASING = 1e-4
PRUNE = 1e-6

# Its search for a start

# It looks at this many anchors, or at as many as give a child this many reads. (flat)
SEARCH_SITES = 300
SEARCH_READS = 1000
# It ends when the two best starts differ by this share of their gain, or after so many. (bound)
AGREEMENT = 0.005
MOST_STARTS = 4

# Its map

# The first map has the longer of these lengths, up to a morgan. (prior)
MORGANS_A_BASE = 1e-7
MORGANS_A_SITE = 0.002
# The shape of the gamma prior on an interval's length, and the share of the contig's intervals on
# each side whose crossovers set its mean. (flat)
MAP_SHAPE, MAP_REACH = 2.0, 0.1
# The power on each step of EM, and the rounds of two steps; and the most if joins change. (flat)
MAP_STRIDE = 1.5
ROUNDS, MOST_ROUNDS = 2, 8

# Its phase sets

# Joins are tested at this many even places, and at half as many of the longest intervals. (bound)
JOINS = 24
# Two homologs change places where that gains this many nats. (bound)
WRONG_JOIN = 3.0
# More doubt than this starts a new phase set, or leaves a GT unphased: a phred score of 20.
# (bound)
SURE_PHASE = 0.01

# Peeling

# A parent that gave this many gametes takes no prior from the founder model. (bound)
SETTLING_GAMETES = 40
# The chance that a gamete's allele is not that of the homolog it copies. (flat)
MUTATION = 0.0002
# A segment is peeled from so many random starts, in so many passes each. (flat)
PEELINGS, PEELING_PASSES = 2, 8
# Offspring make no phase less likely than this, for single precision's sake. (bound)
PEELED_NATS = 40
# The powers on the peeled prior, from 0 to 1, among which an individual's reads choose. (bound)
BLENDS = 5
