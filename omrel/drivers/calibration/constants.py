"""The numbers of the real probability. A unit is the step of a design variable that shifts a limit
state by about a standard deviation."""

# A check reaches this cov by default: the first with `calibrate=True`, and the second with `pf=`.
CALIBRATE_COV, PF_COV = 0.01, 0.02
# A mode this far in β above its target, which is some fifty times in pf, is not sampled.
FAR = 1.2

# Steps. A unit is at most this share of a variable's size.
LARGEST_UNIT = 0.1
# The surrogate's features go by this share of a unit, and nearer runs add only rounding.
FEATURE_UNIT = 0.3
# A check by true runs holds over this shift in β, and this share of a variable's size. A sample is
# renewed after half of that, which leaves room for the step that the check's correction takes.
CHECK_REACH, CHECK_SHARE = 0.1, 0.03
# Targets that would be shifted by less in β stay as they are.
LEAST_SHIFT = 2e-3
# The slopes of a sample are noisy, so a cycle must gain this much more than a first-order one.
GAIN_FACTOR = 4.0

# The smooth index. The boundary is blurred by this many standard deviations: the first to steer
# by, and the second for slopes that are reported, which take so many draws.
BLUR, FINE_BLUR, FINE_DRAWS = 0.12, 0.05, 16
# No step lets a mode govern at a point where it lies this far above another.
WITHIN_REACH = 2.5

# Learning. It begins with at most this many of the study's runs, and fits as many modes apart.
MOST_IN_HAND = 50
# The model is too rough to learn after so many runs: for any, by feature, and by goal.
PATIENCE, PER_FEATURE, PER_GOAL = 200, 8, 25
# Each time that learning has taken so many runs more, it looks for a jump. That is a gap of the
# second size, in standard deviations, which outlasts so many halvings of the way across it.
BETWEEN_LOOKS, LEAST_JUMP, HALVINGS = 30, 0.3, 10
# This many plain points screen the modes on the surrogate. An appraisal takes as many at once.
SCREEN = 1024
# The loop's edge of failed runs is run this share short of it, and as far beyond.
ACROSS_EDGE = 0.05
# A probability that is this many times below its target needs no check. One that is nearer must
# clear it by so many standard errors.
CLEAR, SURE = 2.5, 4.0
# A check may raise a probability by this factor, and takes at most this many runs.
CAUTION, MOST_CHECKS = 1.1, 24

# The appraisal. The user is told if the real pf is this factor off the first-order one.
MISLEADING = 1.25
# However large the model, it takes at least so many points.
FEWEST_POINTS = 256
# This share of its points comes from wide kernels, whose variance is larger by this in all.
WIDE_SHARE, WIDE_VARIANCE = 0.3, 4.0
