"""The searches for design points share these. Distances are in standard normal space."""

TOLERANCE = 1e-4  # β is then right to about its square.
MOST_ITERATIONS = 100
RESTARTS = 4  # A point that is still in doubt after so many new searches has not converged.
# If the gradients at a warm start's answer and at the origin have a cosine below this, the search
# is made from the origin too.
AGREEMENT = 0.85

LONGEST_STEP = 5.0  # A first step of this length reaches most design points.
SHORT_STEP = 1e-2  # Below it, the merit function is lost in the error of the gradient.
BACKTRACKS, SHRINK = 12, 0.4  # So many cuts, each to this share, take a step far below a short one.
FLAT = 1e3  # g has no slope to follow if its tangent plane is so far away.

SAME_BETA = 1e-3  # Two distances are one if they differ by less than this share.
NEAR = 0.1  # Two points are one if they lie within this share of their distance from the origin.
ASIDE = 0.3  # A start that is this share of its distance to one side is clear of a saddle.
