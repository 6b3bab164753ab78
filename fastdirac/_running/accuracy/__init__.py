"""The checks that `solve` makes on the grid, the box and the step."""
