"""The search for a scheme and a step that meet `tol=`."""

from .early_end import ProvenSpan, method_until
from .search import ToleranceSearch
from .trials import Trial, Trials
