"""The engines lay out a Fourier transform and its factor as passes. They know sizes, but no equation."""

from .bundled import Bundled
from .engine import WORK_STATE, Block, Engine
from .folded import Folded
from .general import General
from .layouts import fused_layout
from .padded import Padded
from .tuning import Geometry
