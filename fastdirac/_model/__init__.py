"""Grids, equations, and the states and observables of an equation. Nothing here is compiled."""

from .absorber import DEFAULT_DEPTH, shared_out
from .energy_sign import GAVE_STATES, couplings_at, impurity, mean_values, signed_part
from .equation import Dirac, Totals, model_of, new_state, one_state, replaces
from .free import FreeOperator, Uniform
from .grid import Grid, local_grid
from .model import SMALLER, Model, Parameters
from .nonlinearity import commute_in, crosses_the_current
from .observables import energies_on, overlap, region_mask, require_probability
from .resampling import on_another_grid, resample, unresolved_arrays
