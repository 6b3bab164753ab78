"""The three kinds of method that take a state through time, behind one interface."""

from .integrator import Integrator
from .selection import SCHEMES, default_integrator, from_record, select
from .series import SHORTEST_REACH, Chebyshev, Magnus
from .splitting import Splitting
