"""`solve(tol=)`: which scheme, and how many steps."""
