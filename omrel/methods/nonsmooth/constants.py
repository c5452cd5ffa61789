"""The numbers of the nonsmooth searches. Lengths and values are in standard deviations."""

# Pieces. A smooth one turns by less than this in a unit of distance, and never by more than the
# second in all.
TURN_RATE, MOST_TURN = 0.15, 0.5
# The rule of `mismatch` is off by less than this share of what the slopes at its ends differ by.
SMOOTH_MISMATCH = 0.05
# Beyond the runs, a slope may grow by this share without a fit knowing.
UNSEEN_GROWTH = 0.25
# A segment is cut no nearer to an end than this share of its length.
LEAST_SHARE = 0.2
# A piece is fitted to at most this many runs.
MOST_RUNS = 6

# Tolerances. A smaller difference of values counts as none, and an edge is found to this.
PRECISION = 2e-3
# A run this near to a point confirms the piece there. The error in β is of second order.
CONFIRMS = 0.03
# A mismatch beyond this is a surprise. Over this length, curvature cannot pass for a jump.
SURPRISE = 0.3

# Edges. A normal is taken to hold over this length. The runs that measure it lie so many times
# nearer, where both sides still look as they do at the edge.
STEP, ZOOM = 0.5, 8
# Over that step, it is found to this many times the precision.
BLUR = 4
# An edge that is not met within this of where it was expected has gone.
REACH = 4.0

# Cut sets. One that is this far from failing needs no following.
RELEVANT = 3.5
# No piece counts as farther from failing, lest a flat one swamp the others.
FARTHEST = 50.0
# A search takes at most this many steps, and keeps as many cut sets as the second.
MOST_STEPS, MOST_CUT_SETS = 150, 24
# One that comes back to a point so often, or has so many pieces there, is getting nowhere.
MOST_VISITS = 12
