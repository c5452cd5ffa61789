"""The numbers of the loop and of its test for the end. Those of the trust region stand with it."""

# After a longer step the next will be long too, and its subproblems need not be precise. Nor need
# they while a step gains this many times what is worth a cycle.
SHORT_STEP, LARGE_GAIN = 0.05, 20.0
# A design that moves by less, relative to its size, has come to rest.
RESTING_STEP = 2e-3
# After this many cycles with no progress, the surrogate has errors that runs do not cure, as along
# the ridge of a p-norm. Each further one then widens the tolerances by the factor, up to the limit.
IDLE_CYCLES, WIDENING, WIDEST = 4, 1.5, 8.0
# Each also cuts the region to the last step over this, so that it rests before its patience ends.
IDLE_SHRINK = 4.0
# After this many idle cycles, an infeasible design is a dead end. As many earlier designs get a
# second look before one is called the best.
PATIENCE = 10
# The runs of this many designs may fail before the loop gives up.
MOST_FAILURES = 20
