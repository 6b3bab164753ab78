"""Readers that turn what users pass into checked numbers and arrays. Any type may arrive here."""

from .alerts import AccuracyWarning
from .arrays import FieldLike, FieldsLike, StateLike, copy
from .components import FieldValues, Names, entry_count, label, sampled, split_into_fields
from .formulas import Formula, Linear, Primitive, array_of, formula_of, is_vector, stacked
from .functions import FieldFunction
from .introspection import RandomDraws
from .tracing import Traced, Usage, traced, untraced
