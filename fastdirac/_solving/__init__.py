"""`solve`, its result, and the functions that compare several of its runs."""

from .request import Request
from .space import FINER
