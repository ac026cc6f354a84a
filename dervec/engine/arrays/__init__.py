"""`solve` and `simulate`: the solvers for a caller's own arrays."""
