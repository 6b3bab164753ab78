"""The three kinds of method that take a state through time, behind one interface."""

from .integrator import Integrator
from .kinds import SCHEMES, SHORTEST_REACH, Chebyshev, Magnus, Splitting, default_integrator, from_record, select
