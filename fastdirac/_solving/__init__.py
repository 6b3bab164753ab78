"""`solve`, its result, and the functions that compare several of its runs."""

from .space import FINER
