"""The points that one process holds, and the MPI ranks that share a grid."""

from .fourier import TOP_BAND, modes_within, transform
from .local_grid import Bounds, LocalGrid, abs_squared, pattern, squares_by_row
from .ranks import Parts, Ranks, shares
