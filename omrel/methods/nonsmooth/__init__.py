"""Design points on the creases and jumps of an output that is smooth only in pieces."""
