"""What the runs of a study say of its optimum, with no further run."""
