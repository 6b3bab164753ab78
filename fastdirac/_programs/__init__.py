"""The code that turns an equation, a scheme and a time step into a program."""

from .builder import Draft, ProgramBuilder, StepCode
from .commutators import commutator_norm
from .drains import drained_in
from .hamiltonian import InPlace, ShiftedHamiltonian
from .magnus import MagnusCode
from .meter import Meter
from .series import chebyshev_steps, mass_apart
from .splitting import SplittingCode, has_series
