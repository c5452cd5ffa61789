"""The numbers of the floor."""

# Points are drawn in stratified blocks of this size, whose scatter gives a sample's error.
BLOCK = 256
# For each goal a pilot has so many blocks, and the slopes of the last steps have this many.
PILOT_BLOCKS, SLOPE_BLOCKS = 2, 6
# Fewer blocks hide their scatter, and more are past all patience.
FEWEST_BLOCKS, MOST_BLOCKS = 16, 2048
# A sample grows by at most this factor at a time.
GROWTH = 3.0
# A large sample follows a short step by running this share of its points again.
RERUN = 0.25
# A study takes its slopes about so many times. Its other runs are about the second over cov².
USUAL_ROUNDS, USUAL_VARIANCE = 4, 8.0

# Each level of the search for failures keeps this share of the last, if the boundary is flat.
LEVEL = 0.15
# This share of the points comes from about the origin, which bounds the weights.
DEFENSIVE_SHARE = 0.1
# A sample is poor if its weights are worth less than this share of as many plain failures.
POOR = 0.03

# A difference aims to shift β by this, which turns the sign at half of the failing points.
SHIFT = 0.25
# The first guess at such a step is this share of a variable's size.
FIRST_STEP = 0.04
# The region keeps this radius, so that a small gain is not for want of room.
LEAST_RADIUS = 0.02
# A step that gains a smaller share of the objective is not worth a sample.
LEAST_GAIN = 2e-3
# The subproblem pays this many times the objective's size for a unit of violation.
PENALTY = 100.0
