"""The search for a scheme and a step that meet `tol=`."""

from .search import ProvenSpan, ToleranceSearch, Trial, method_until
