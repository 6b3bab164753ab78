"""Readers that turn what users pass into checked numbers and arrays. Any type may arrive here."""

from .alerts import AccuracyWarning
from .arrays import copy
from .attempts import at_once
from .components import FieldValues, Names, entry_count, evaluated_parts, label, sampled, static_values
from .functions import FieldFunction
