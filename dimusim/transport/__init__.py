"""Rate tables, and the two solvers that read them."""
