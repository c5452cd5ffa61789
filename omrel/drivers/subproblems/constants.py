"""The numbers of the two subproblems. Gains are relative to the objective's scale."""

# The sequence. A cycle near the end alternates at most this often, and any other twice.
MOST_TURNS = 5
# A subproblem that is final is solved to this share of the gain that is worth a cycle.
FINAL_PRECISION = 0.02

# The update of the targets. Its steps are damped by this share of each variable's curvature.
DAMPING = 0.3
# A miss of the system's target costs this much for each unit of β, which is more than it gains.
SYSTEM_PENALTY = 10.0
# Far modes may add this share of the system's pf between them, so that their targets pin nothing.
SPARE_SHARE = 2e-5
# It works on a model in hand that costs little, so it is solved to this.
UPDATE_TOLERANCE = 1e-7
# A problem with more modes keeps Ditlevsen's order fixed, and one with more variables tries no
# other choice of the weakest mode. Both would cost more time than the rest of a cycle.
MANY = 50
# The change of correlation may add this share to the system's own slope.
MOST_TURNING = 0.2
# So many other modes are tried as the weakest, each this far in β below the present one.
MOST_RIVALS, RIVAL_DROP = 7, 0.1

# The separable step.
# A variable's curvature over its slope is at first that of a reciprocal, which suits sizing. It
# changes by no more than these factors in a cycle, and stays within these limits.
FIRST_BEND, BEND_FACTORS, BENDS = 2.0, (0.7, 2.0), (0.1, 1e4)

# While the design strides, a trial may miss a constraint by this much.
STRIDING_MISS = 0.05
# A constraint that a trial has missed gets this many times the curvature that it lacked, but its
# curvature grows no more than by the second factor.
OVERSHOOT, MOST_GROWTH = 1.2, 10.0

# The projection. It takes at most this many Gauss–Newton steps, and halves each as often.
MOST_STEPS = 8
# A missed constraint outweighs the length of a step by this much.
MISS_PENALTY = 100.0
# Its dual is solved to this share of the worst miss, and each step gains as much.
DUAL_TOLERANCE, MOST_DUAL_ITERATIONS = 1e-4, 300
# A design is on its aims once it misses them by this share of their leeway.
ON_AIM = 0.1

# The optimizer. It may leave no more gain than this behind, or else it has stalled.
STALLED = 1e-3
# One that finds no gain tries again, on a problem that is magnified this much.
ZOOM = 5.0
# SciPy's solvers get this many iterations: a later cycle goes on from where they stop.
MOST_ITERATIONS = 50
# SLSQP has one tolerance for the objective and for the sum of all violations, and thrashes over the
# last digits of many modes. So their margins count in this larger unit.
MARGIN_UNIT = 10.0
# These methods must start this far inside the bounds, relative to their width.
INSETS = {"trust-constr": 1e-3, "COBYQA": 1e-9}
# A variable this near to a bound, relative to its size, is on it: a projection can lift it so far.
AT_BOUND = 2e-5
# With more entries in its Jacobian, a spent subproblem's memory is freed at once.
LARGE = 10_000
