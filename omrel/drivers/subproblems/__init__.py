"""The design at fixed targets, and the update of the targets."""
