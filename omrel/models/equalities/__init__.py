"""`solve_for`: variables that are solved from the equality constraints for every outcome."""
