"""The numbers of the edge of failed runs. Lengths are in spreads of the inputs."""

# Bisection finds the edge to this. It first looks within the second length, and so does a plane
# serve a point that near with no run.
PRECISION, ON_EDGE = 1e-4, 2e-3
# Lines that measure a normal lie this far apart, and it is taken to hold over as much.
SPACING = 0.05
# The edge may leave a plane by this much for a unit of distance, and is expected to by the second.
BEND, USUAL_BEND = 0.05, 0.02
# No bend explains a failed run that lies higher than this above a plane. Nor does a line that
# meets a plane at a smaller cosine learn from it.
STEEP = 0.3
# Normals whose cosine is above this are of the same face.
SAME_FACE = 0.9
# Lines leave the design as it is while the random inputs have this share of a normal.
RANDOM_SHARE = 0.1
# Normals this near need one run between them.
SAME_WAY = 0.2
# Beyond the edge, a mode follows its tangent from SPACING short of it. If that run fails too, it
# goes three times as far back, this many times in all.
DEPTHS = 5
# Within this of the edge, a slope may grow without bound.
LAYER = 0.75
# If the start collapses, designs this share of the range from the bounds are tried.
NEAR_BOUND = 0.05
