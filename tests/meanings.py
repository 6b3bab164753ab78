"""Functions of x and y as people write them, each with the array that it means on SQUARE."""

import math

import numba
import numpy as np
from doors import X, Y, a
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter


def slit(x, y):
    v = np.zeros_like(x)
    v[44:52] = 5
    v[44:52, 40:44] = 0
    return v


def slit_on_plain_arrays(x, y):
    return slit(np.asarray(x), np.asarray(y))


@numba.njit
def compiled_step(x, y):
    return math.tanh(x) if y > 0 else 0.0


def interpolated(x, y):
    table = RegularGridInterpolator((a, a), np.add.outer(a, 2 * a))
    return table(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)


MEANINGS = {
    "slit": (slit, slit(X, Y)),
    "slit on plain arrays": (slit_on_plain_arrays, slit(X, Y)),
    "slit on a slope": (lambda x, y: slit(x, y) + y, slit(X, Y) + Y),
    "numba": (compiled_step, np.tanh(X) * (Y > 0)),
    "math": (lambda x, y: math.hypot(x, y), np.hypot(X, Y)),
    "norm": (lambda x, y: np.linalg.norm([x, y]), np.hypot(X, Y)),
    "max": (lambda x, y: max(x, y, 0), np.max([X, Y, 0 * X], axis=0)),
    "interpolated": (interpolated, X + 2 * Y),
    "slit beside the trace": (lambda x, y: slit(np.array(x), y) * np.exp(-y / 30), slit(X, Y) * np.exp(-Y / 30)),
    "slit in a choice": (lambda x, y: np.where(y < 20, slit(np.array(x), y), 1), np.where(Y < 20, slit(X, Y), 1)),
    "filtered": (lambda x, y: gaussian_filter(1.0 * (x > 1), 2) + y, gaussian_filter(1.0 * (X > 1), 2) + Y),
    "summed": (lambda x, y: np.sum([np.cos(x - c) for c in (0, 1)]), np.cos(X) + np.cos(X - 1)),
    "rolled": (lambda x, y: np.roll(x, 1), np.roll(X, 1)),
    # These rely on sparse coordinates.
    "outer": (lambda x, y: np.outer(x.ravel(), np.cos(y.ravel())), X * np.cos(Y)),
    "outer of plain arrays": (lambda x, y: np.outer(np.asarray(x), np.asarray(y))[: x.shape[0]], X * Y),
    "spacing": (lambda x, y: abs(x) < 3 * (x.ravel()[1] - x.ravel()[0]), abs(X) < 1.5),
    "items": (lambda x, y: x * (x.item(1) - x.item(0)), X / 2),
    "sizes": (lambda x, y: np.eye(x.size, y.size), np.eye(96)),
    "comprehension": (lambda x, y: [[p - q for q in y.ravel()] for p in x.ravel()], X - Y),
    "along x": (lambda x, y: np.sin(x.ravel()), np.sin(X)),
    "along y": (lambda x, y: np.sin(y.ravel()), np.sin(Y)),
}
