"""A state on its way through the times of a run, and the observers that look at it."""

from .end_limits import BoundedSource, with_end_limits
from .integration import Integration, Position, Standing
from .method import Method, method_of
from .progress import Progress
from .schedule import Interval, Schedule
from .snapshots import SnapshotStore
from .until import Until, UntilLike
