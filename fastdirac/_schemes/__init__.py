"""The numbers of each method in time: splittings and their orders, Chebyshev's series and Magnus steps."""

from .bands import LONGEST_REACH, MOST_TERMS, Bands, Ranges, centre_and_bands, exponential_series, static_bands
from .drain_corrections import NO_CORRECTION, Correction, Corrections, DrainCorrections
from .magnus import MagnusStep
from .order import HIGHEST, order_of
from .schemes import Scheme, Stage, built_in, clocks_of, duration, needs_zero_commutator
