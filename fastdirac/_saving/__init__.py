"""The quantities that `save=` names, and the labels of their axes."""

from .labels import BY_FACE, ByFace, Variable, ascending, axis_names, by_name, is_field, with_faces
from .quantities import Quantities, SaveLike
from .spectrum import SpectrumBasis, energy_spectrum
