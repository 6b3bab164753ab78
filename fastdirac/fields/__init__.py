"""Common fields in one line. Each is an array, an `fd.Driven` or an `fd.TimeDependent`.

They combine by sums and multiples. An array keeps its formula through those, so an equation evaluates it again on
another grid, and checks it as it would a function. An array that has been edited counts as a plain one.
"""

from ._electromagnetic import electric, laser, magnetic
from ._landscapes import barrier, disorder, polygon, step

__all__ = ["barrier", "disorder", "electric", "laser", "magnetic", "polygon", "step"]
