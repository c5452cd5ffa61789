"""Systems of modes: bounds, cut sets and joint design points."""
