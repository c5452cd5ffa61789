"""The numbers of the search in a catalogue."""

# The tables. They have about this many entries in all, and at least STEPS for a variable.
ENTRIES = 80
# A continuous variable is tabulated at so many steps to either side, each three times the last and
# up to this share of its size. Between them it is interpolated.
STEPS, LONGEST_STEP = 4, 0.6
# The sums are compared with the surrogate at this many designs, whose steps are mostly this long
# or longer.
TRIALS, SHORTEST_TRIAL = 24, 0.1

# The program. A term may err by this share of itself, and so keeps its sign.
MOST_ERROR = 0.6
# Φ(−β) is held above its tangents at so many indices, from one below the expected to this above.
TANGENTS, HIGHEST_TANGENT = 12, 1.7
# It has no limit on time, so that studies repeat. A loose gap costs nothing, as the next ceiling is
# lower.
SOLVER_OPTIONS = {"mip_rel_gap": 2e-3, "node_limit": 300}
# A choice must gain this share of the objective's scale, and may miss a row by as much.
TIE = 1e-6

# The search. As the program runs dry, its terms err to the good by these multiples of their errors.
OPTIMISM = (0.0, 0.15, 0.5, 1.5)
# All choices are costed if they are at most the first, and so many as the second, of those that are
# cheaper than the leader, get a glance.
MOST_CHOICES, MOST_CHEAPER = 300_000, 2_000
# One is dropped at a glance if it misses a margin by this, and by this share of its change.
GLANCE = 0.15
# So many guesses may lose in a row, over the square of the count of variables, but at least the
# second. Until one holds, the third may.
LOSSES, LEAST_LOSSES, LOSSES_WITHOUT_LEADER = 400, 6, 60
