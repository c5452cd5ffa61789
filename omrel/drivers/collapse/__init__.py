"""on_error="fail": the edge of the region where the model cannot run, as one more mode."""
