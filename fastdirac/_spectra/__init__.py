"""The spectra of what leaves the box, which are sums over samples of the whole run."""

from .escaped import Escaped
from .flux import Flux
from .observer import Spectra, SpectraProgress
