"""The numbers of the first-order measure. Lengths are in standard deviations."""

# Sizes. A variable's least size is this share of its range, or that one of its start or `ref`.
SHARE_OF_RANGE, SHARE_OF_START = 0.1, 0.3
# Bounds that are this many times wider than the start are placeholders, and hint at nothing.
WIDE_BOUNDS = 1e3
# A hint may be this many times smaller than the natural size, or three times larger.
UNDERSIZED = 30.0
# An objective that has fallen to this share of its first value counts as zero. So does its slope
# at a free minimum, at this share of the value.
VANISHED = 1e-4
# No constraint is scaled to more than this, lest a flat one that is far off swamp all others.
LARGEST_MARGIN = 100.0

# Branches. A point this far in β from its target cannot matter, and gets no search of its own.
RELEVANT = 3.5
# Points this near, relative to their radius, are the same one. So are unit gradients.
SAME_POINT = 0.15
# A smooth piece is given at most this many design points, and as many starts to find them.
MOST_A_PIECE = 6
# A start is worth a search where g rises by less than this share of its tangent's rise.
SUSPECT_RISE = 0.6

# A fit is kept while it foresees new runs to within this share of its output's room.
BEARABLE_SHARE = 0.01

# Acquisition. The posterior may be off by this share of the change that a step makes.
BEARABLE_ERROR = 0.1
# One run serves all points within the first. A move beyond the second is worth a run however sure
# the surrogate is.
SHARED_RUN, LONG_MOVE = 0.7, 0.3
# The runs are chosen among so many outputs with most at stake, since each pair is weighed.
MOST_CANDIDATES = 500
# While the design strides, runs lie this far aside, so that symmetry cannot hold one on a saddle.
ASIDE = 0.1
# Where a run fails, one at this share of its distance from the origin still tells something.
RETREAT = 0.75
# A mode's β may be mispredicted by this much after the shortest step, as its design point shifts.
USUAL_MISS = 0.2

# Noise. A noisier model gets no wider tolerances, in β and as a relative change of the design.
MOST_NOISE = 0.15

# Patience. After this many cycles the derivatives are tested, since wrong ones can keep the design
# from coming to rest. After as many batches of a confirmation, searches on the true model take
# over, and after as many refusals by the true model the study gives up.
PATIENCE = 12
# After so many searches of a rough mode in a row have not settled, it may have a narrow band.
SETBACKS = 3
