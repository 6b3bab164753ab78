"""The fields of an equation: their values at any time, and what is known of them before a run."""

from .fields import Fields, Potential
from .matrix_terms import summed
from .probing import Scan, scan_for_pulses
from .shift import NotUniformError, Shift, split_off_uniform_A
from .sources import DrivenSource, Formulas, FunctionSource, Source, Static, Weights, append_amplitudes, weighted_sums
from .varying import Driven, Marks, Pulse, TimeDependent, constant, marks_of, with_marks
