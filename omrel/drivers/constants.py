"""The numbers that all parts of the driver share. Each algorithm has a table of its own too."""

# A constraint with less slack binds, and one that is missed by less is about met. The slack is in
# β for a mode, and otherwise a relative change of the design.
BINDING = 0.01
# A mode with less room in β may come to bind within a cycle.
NEAR = 0.5
# Beyond this β the probability of failure, or of survival, is lost in rounding.
FARTHEST = 8.0
# A relative difference this small is rounding.
ROUNDING = 1e-9
# This many posterior standard deviations rule a thing out.
CONFIDENCE = 3.0
# A fit holds the gradients of about so many runs, and so learns the curvature in no more variables.
LEARNT_VARIABLES = 12
# A sample on the surrogate holds no more numbers, so that a large model does not wait long.
MOST_NUMBERS = 2_097_152

# These are shares of a system's pf. The first is lost in the margin that is aimed above a target,
# the second is lost in a sample's error, and the third is about 0.015 in β.
NEGLIGIBLE, SLIGHT, NOTABLE = 1e-3, 0.01, 0.05

# A search on the surrogate ends this near to its point, in standard deviations: the first while the
# design strides, and the second for a final answer. The error in β is about the square.
ROUGH_SEARCH, FINE_SEARCH = 3e-3, 2e-4
# A sensitivity follows that error to first order, and so takes this.
SHARP_SEARCH = 1e-5
# A mode that scatters by less than this share of its change with the design is all but
# deterministic, and is scaled as if it scattered this much.
LEAST_SCATTER = 0.01
# In sizing, a variable's curvature is about its share of the objective. All variables together
# are given this much more, so that one which is free of cost still takes a finite step.
LEAST_CURVATURE = 0.01
