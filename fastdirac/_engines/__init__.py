"""The engines lay out a Fourier transform and its factor as passes. They know sizes, but no equation."""

from .banded import Planes, Rows
from .bundled import Bundled
from .engine import WORK_STATE, Block, Engine
from .folded import Folded
from .general import General
from .padded import Padded
from .ragged import RaggedLine, RaggedPlanes, RaggedRows
from .tuning import Geometry
