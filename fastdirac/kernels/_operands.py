"""This module checks the portable kernels' arguments, and takes them to the state's library, device and precision.

The rules for shapes are those of `_arguments.py`, which holds them for compiled code.
"""

from typing import TypeAlias

import numpy as np

from .._host import need
from .._spinor import Number

Array: TypeAlias = Number  # the array libraries share no static type
REAL_KINDS = ("bool", "integral", "real floating")


def _described(value: Array) -> str:
    library, kind = type(value).__module__.partition(".")[0], type(value).__name__
    if hasattr(value, "dtype") and hasattr(value, "shape"):
        return f"an array of {library} with the type {value.dtype} and the shape {tuple(value.shape)}"
    return "None" if value is None else f"a value of the type {kind}"


class Operands:
    """An instance converts the real arguments of one call to suit its state, or raises what is wrong with them."""

    def __init__(self, name: str, state: Array) -> None:
        self.name, self.state, self.compat = name, state, need("array_api_compat", "portable")
        xp = self._library_of(state)
        if xp is None or state.dtype not in (xp.complex64, xp.complex128):
            raise TypeError(
                f"{name} must be a complex64 or complex128 array, got {_described(state)}. Make one with "
                "eq.state(...), and pass it to your library's asarray."
            )
        shape = tuple(state.shape)
        if not 2 <= len(shape) <= 4 or not (shape[0] == 4 or (shape[0] == 2 and len(shape) < 4)):
            raise ValueError(
                f"{name} must have shape (2, ...) in 1D or 2D, or (4, ...) in 1D to 3D, got {shape}. Put the "
                "components first, and pass one state at a time."
            )
        self.xp, self.grid, self.directions = xp, shape[1:], 2 if shape[0] == 2 else 3
        self.precision = "float32" if state.dtype == xp.complex64 else "float64"
        # JAX moves new arrays to the state by itself, and the sharding of a state would not suit a field.
        self.device = None if self.compat.is_jax_namespace(xp) else self.compat.device(state)

    def step(self, dt: Array) -> Array:
        dt = self._real("dt", dt)
        if dt.ndim:
            raise ValueError(f"dt must be one number, got the shape {tuple(dt.shape)}. Make a call for each step.")
        return dt

    def field(self, name: str, value: Array) -> Array:
        """Return a field that broadcasts. One that lacks an axis must not leave in doubt which, as on a square grid."""
        field = self._on_grid(name, 0.0 if value is None else value)
        lacking = len(self.grid) - field.ndim
        if lacking and any(n > 1 and n in self.grid[:axis] for axis, n in enumerate(field.shape, lacking)):
            raise ValueError(
                f"{name} must show along which axes of the grid {self.grid} it lies, got the shape "
                f"{tuple(field.shape)}. Give it all of the grid's axes, as in a[:, None]."
            )
        return field

    def vector_potential(self, A: Array) -> list[Array]:
        """Return an array for each component. A bare number is A₁, and so are the values on a line."""
        if A is None or (isinstance(A, int | float) and A == 0):
            return []
        if not isinstance(A, tuple | list):
            A = self._real("A", A)
            is_alone = A.ndim == 0 or (A.ndim == 1 and tuple(A.shape) == self.grid)
            self._require_count("A", 1 if is_alone else A.shape[0])
            A = [A] if is_alone else [A[j, ...] for j in range(A.shape[0])]
        self._require_count("A", len(A))
        return [self.field(f"A[{j}]", self._real(f"A[{j}]", entry)) for j, entry in enumerate(A)]

    def wavevector(self, k: Array) -> list[Array]:
        if not isinstance(k, tuple | list):
            raise TypeError(f"k must be a tuple of real arrays or numbers, got {_described(k)}. In 1D, write (k,).")
        self._require_count("k", len(k))
        entries = [self._on_grid(f"k[{j}]", entry) for j, entry in enumerate(k)]
        # Broadcasting puts every 1D array on the last axis, which on a square grid would go unnoticed.
        long_axes = [[axis for axis in range(-kj.ndim, 0) if kj.shape[axis] > 1] for kj in entries]
        if len(self.grid) > 1 and any(len(axes) == 1 and long_axes.count(axes) > 1 for axes in long_axes):
            raise ValueError(
                f"Each k must lie along its own axis, got the shapes {[tuple(kj.shape) for kj in entries]}. Write "
                "(kx[:, None], ky[None, :]), or pass grid.wavenumbers."
            )
        return entries

    def _library_of(self, value: Array) -> Array:
        return self.compat.array_namespace(value) if self.compat.is_array_api_obj(value) else None

    def _real(self, name: str, value: Array) -> Array:
        xp, dtype = self.xp, getattr(self.xp, self.precision)
        if isinstance(value, int | float | np.generic | np.ndarray):
            if np.asarray(value).dtype.kind in "biuf":
                # The copy serves PyTorch, which takes neither read-only arrays nor negative strides.
                return xp.asarray(np.array(value, self.precision), dtype=dtype, device=self.device)
        elif (library := self._library_of(value)) is xp:
            if xp.isdtype(value.dtype, REAL_KINDS):
                return xp.astype(value, dtype, copy=False, device=self.device)
        elif library is not None:
            raise TypeError(
                f"{name} must be of NumPy or of the library of {self.name}, got {_described(value)} beside "
                f"{_described(self.state)}. Convert {self.name} with the asarray of the library that is to compute."
            )
        raise TypeError(
            f"{name} must be a real array or number, got {_described(value)}. Give real values, as eq.potentials(t) "
            "does, or 0 for a term that is absent."
        )

    def _on_grid(self, name: str, value: Array) -> Array:
        array = self._real(name, value)
        sizes = zip(reversed(array.shape), reversed(self.grid), strict=False)
        if array.ndim > len(self.grid) or any(n not in (1, wanted) for n, wanted in sizes):
            raise ValueError(
                f"{name} must broadcast to the shape {self.grid} of the grid, got {tuple(array.shape)}. Give it the "
                "grid's axes and no others, as in a[:, None] in 2D."
            )
        return array

    def _require_count(self, name: str, count: int) -> None:
        if not len(self.grid) <= count <= self.directions:
            raise ValueError(
                f"{name} must have an entry for each axis, and at most two for two components or three for four, got "
                f"{count} for a {self.name} of shape {tuple(self.state.shape)}. Give a tuple with an entry for each "
                "direction, and 0 for one that is absent."
            )
