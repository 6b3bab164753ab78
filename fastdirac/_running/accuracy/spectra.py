"""A state's spectrum along an axis, estimated from a few lines: a full transform would cost several steps."""

import numpy as np

from ..._model.local_grid import LocalGrid, abs_squared

LINES = 16


class SampledLines:
    """Lines of the state along `axis`, drawn by their share of the `density`."""

    def __init__(self, grid: LocalGrid, psi: np.ndarray, density: np.ndarray, axis: int) -> None:
        self._ranks, self._axis = grid.ranks, axis
        weights = density.sum(axis=axis, keepdims=True)
        if grid.ndim == 1:
            self._values, self._weights = psi[:, None], weights
            return
        cumulative = np.cumsum(weights if axis else self._ranks.sum(weights))
        quantiles = (np.arange(LINES) + 0.5) / LINES * cumulative[-1]
        drawn, counts = np.unique(np.searchsorted(cumulative, quantiles), return_counts=True)
        index = [i for j, i in enumerate(np.unravel_index(drawn, weights.shape)) if j != axis]
        lines = np.array([np.moveaxis(component, axis, -1)[tuple(index)] for component in psi])
        self._values = lines if axis else np.concatenate(self._ranks.all(lines), axis=-1)
        self._weights = counts * (cumulative[-1] / LINES)

    def concentration(self) -> float:
        """The largest share of a line's probability at one point."""
        density = abs_squared(self._values)
        return float(self._ranks.max((density.max(axis=1) / (density.sum(axis=1) + 1e-300)).max()))

    def beyond(self, without_faces: bool = False) -> np.ndarray:
        """The probability at or beyond each |wavenumber|."""
        values, n = self._values, self._values.shape[-1]
        if without_faces:
            from_face = np.minimum(np.arange(n), n - np.arange(n)) / n
            values = values * np.sin(np.pi * np.minimum(0.5, 4 * from_face)) ** 4
        power = abs_squared(np.fft.fft(values))
        shares = (power * (self._weights / np.maximum(power.sum(axis=1), 1e-300))[:, None]).sum(axis=0)
        by_size = shares[: n // 2 + 1].copy()
        by_size[1 : (n + 1) // 2] += shares[: n // 2 : -1]
        return np.cumsum((self._ranks.sum(by_size) if self._axis else by_size)[::-1])[::-1]
