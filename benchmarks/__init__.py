"""Speed beside other solvers. Run with `make bench`, with nothing else running."""
