"""The numbers of the confirmation. Lengths are in standard deviations unless they are shares."""

# Far modes. Their lower bounds may add this share of the system's pf: the first if it has a target,
# and the second if it is only reported.
FAR_SHARE, UNREPORTED_SHARE = 2e-4, 0.02
# A mode that no variable moves is probed this far out.
OUT_OF_REACH = 7.0

# Probes. They take each variable to this multiple of the binding β.
BEYOND = 1.4
# Points this near, relative to their distance from the origin, show the same. Those of a batch, and
# those of the optima for other targets, are kept farther apart.
COVERED, WELL_APART = 0.3, 0.7
# This share of a distance is safely within it, after a new fit has moved things a little.
WELL_WITHIN = 0.9
# A run that is this much less safe than foreseen is worth its gradient.
BAD_NEWS = 0.2
# The sphere about the origin is searched at these angles from a worst point, in radians.
ANGLES = (0.6, 1.4)
# Modes whose levels are this far above the lowest do not set the probes' reach.
LEADING_LEVELS = 1.5
# Runs or directions this near are the same one, and a rounded output can fail this far short of its
# design point.
SAME = 0.05

# Design points. A run within this share of β gives it to a percent or so, which serves a mode that
# has room.
ROUGHEST = 0.08
# Over this length a gradient by differences confirms a direction, and over this multiple of the
# design point's tolerance.
CARRIES, CARRIES_BY_TOLERANCE = 0.25, 5.0
# Noise in β beyond this is averaged out.
VISIBLE_NOISE = 2e-3
# The test for a saddle may miss this share, as the cycles have pushed each mode off any symmetry.
SADDLE_RISK = 0.3
# Directions whose cosine is above this belong to the same branch.
ALIKE = 0.95
# Each mode gets this many searches from runs that fail it where it has no design point.
MOST_STRAYS = 4
# A β may be below its target by this much rounding.
BETA_ROUNDING = 1e-7
# A message names this many faults, or modes.
MOST_NAMED = 12

# So many runs may look for a crease in vain, while the steps go as foreseen.
FALSE_ALARMS = 4

# Hidden branches. A fit may be off by this much far from its runs, so a branch must be the worst by
# as much to be seen.
CLEARLY = 0.3
# So many directions are guessed, and this share of them is worth a run.
GUESSES, LEAST_YIELD = 400, 0.03
# A run goes this multiple beyond the β that matters, where such a branch would clearly fail.
JUST_BEYOND = 1.1

# Bands. A line has runs this far apart, and at most so many.
LINE_SPACING, MOST_ON_A_LINE = 0.8, 7
# A variable with this part in a direction leads it, so its side of the origin counts.
LEADING = 0.6
# A run this far below both the surrogate and its neighbours is a local minimum of the line.
DIP = 0.04
# A slope or a margin that is this share below another has clearly changed.
MARKED = 0.15
