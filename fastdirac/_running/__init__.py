"""A state on its way through the times of a run, and the observers that look at it."""

from .integration import Integration, Observer, Position, State
from .observers import Progress, Recorder, RoundingCheck, Until, UntilLike
from .schedule import Interval, Method, Schedule, method_of
