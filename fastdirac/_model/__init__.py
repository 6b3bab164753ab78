"""Grids, equations, and the states and observables of an equation. Nothing here is compiled."""

from .absorber import DEFAULT_DEPTH
from .drains import face_names, face_profiles, layer_rate, shared_out
from .energy_sign import check_start, couplings_at, mean_values, signed_part
from .equation import Dirac, Totals, model_of, new_state, one_state, replaces
from .fields import Fields
from .formulas import Formulas
from .free import FreeOperator, Uniform
from .grid import Grid, local_grid
from .model import SMALLER, Model, Parameters
from .nonlinearity import commute_in, crosses_the_current
from .observables import energies_on, overlap, region_mask, require_probability
from .potentials import Driven, FieldLike, StateLike, TimeDependent
from .probing import (
    affordable_times,
    at_some_points,
    cheap_signals,
    cheap_times,
    pattern,
    scattered_points,
    signals,
    signature,
    source_signals,
)
from .resampling import on_another_grid, resample, unresolved_arrays
from .shift import NotUniformError, Shift
from .sources import Source, append_heights
