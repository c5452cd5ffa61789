"""The numbers of a statistic as the objective."""

# A quantile further out is a reliability target, and no sample can check it.
RAREST = 1e-6
# A quantile averages the ranks within this over √count, as a width in normal scores.
WINDOW = 6.0

# The cubature. Its points spread at least this far along the leading direction, for the tails.
LEAST_WIDTH = 1.5
# It has so many points: to find that direction, for the subproblems, and for the result.
PILOT_POINTS, SEARCH_POINTS, REPORT_POINTS = 64, 2048, 32_768
# A step rises over this many standard deviations, divided by that count, so that points lie on it.
BLURRED_POINTS = 25
# It evaluates so many points times inputs at once.
CHUNK = 16_384

# The fit. It must hold over the whole distribution, so it takes more runs than the loop's own: this
# many, in a matrix of this order, and at least this far apart in standard deviations.
MOST_SAMPLES, LARGEST_FIT, SPACING = 40, 500, 0.1
# A run at another design tells this much more than one in another outcome.
DESIGN_STRETCH = 4.0
# It is renewed once the runs have grown by this factor, and so ever more rarely, which lets the
# design settle. Runs that are too many are thinned by its root in their spacing.
GROWTH = 1.4
# A run that a fit misses by so many standard deviations lies on another piece, of at most so many.
SURPRISE, MOST_PIECES = 10.0, 8
# A slope turns evenly if the rise between two runs is within this share of a parabola's.
EVEN = 0.3

# The check. It must show the statistic right to this share, with 95% confidence.
TOLERANCE = 0.004
# The size that the share is of is at most this many standard deviations beyond the objective's
# reach, so that a constant in the objective does not loosen it.
MOST_DEVIATIONS = 20.0
# A check takes so many runs, and as many checks may fail before the runs double with each.
BATCH = 4
# The study gives up once a check would need more runs than this.
LARGEST_BATCH = 128
# A check holds over this relative change of the design.
CARRIES = 0.02
