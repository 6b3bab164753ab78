"""Steps of one length: the choice of an engine, and the ways in which users call a program."""

from .choice import EngineOptions, allowed_threads, choose, next_fast_size
from .propagator import SINGLE_FREQUENCY, Propagator, diverged, require_feasible, require_forwards, tell_where
