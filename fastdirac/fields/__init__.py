"""Common fields in one line. Each is an array, an `fd.Driven` or an `fd.TimeDependent`. They combine by addition.

An array belongs to the grid that it was made for. For another grid, make it again.
"""

from ._electromagnetic import electric, laser, magnetic
from ._landscapes import barrier, disorder, polygon, step

__all__ = ["barrier", "disorder", "electric", "laser", "magnetic", "polygon", "step"]
