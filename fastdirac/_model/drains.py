"""The faces of an absorber, as *drains*: the layer inside a face takes probability at the rate ∫ 2Γ_face |ψ|²."""

import numpy as np

from .model import Model

NEGLIGIBLE = 1e-16  # of the highest rate: a tally divides by the rate


def face_names(model: Model) -> list[str]:
    """Of those that absorb."""
    return ["xyz"[axis] + side for axis in (model.layers.axes if model.layers else ()) for side in "-+"]


def layer_rate(model: Model, axis: int) -> np.ndarray:
    """Return the rate of the layers on one axis, along the whole of it."""
    grid, others = model.grid, tuple(each for each in range(model.grid.ndim) if each != axis)
    lines = grid.ranks.all(model.fields.static["absorption"].min(axis=others))  # where no other layer adds to it
    return np.concatenate(lines) if axis == 0 else np.min(lines, axis=0)


def face_profiles(model: Model, axis: int) -> np.ndarray:
    """Along this slab's part of the axis: the rates of its lower and its upper face, and then their slopes."""
    grid, rate, n = model.grid, layer_rate(model, axis), model.grid.shape[axis]
    lower = np.where(np.arange(n) < n / 2, 1.0, 0.0)
    lower[0] = 0.5  # the first point lies on both faces
    rates = rate * (rate > NEGLIGIBLE * rate.max()) * np.array([lower, 1 - lower])
    slopes = np.fft.irfft(2j * np.pi * np.fft.rfftfreq(n, grid.spacing[axis]) * np.fft.rfft(rates), n)
    return np.vstack([rates, slopes])[:, grid.rows if axis == 0 else slice(None)]


def shared_out(absorbed: np.ndarray | float, drained: np.ndarray) -> np.ndarray:
    """What was `drained`, with the faces last, made to sum to `absorbed`. They differ by less than the run's error."""
    sizes = abs(drained) + np.finfo(float).tiny
    remainder = np.asarray(absorbed)[..., None] - drained.sum(axis=-1, keepdims=True)
    return np.asarray(drained + remainder * (sizes / sizes.sum(axis=-1, keepdims=True)))
