"""Values for each face of an absorber, as a solution holds them."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np


class ByFace(np.ndarray):
    """An array whose last axis runs over an absorber's `faces`. A face's name, such as "x+", picks its part."""

    faces: Sequence[str] = ()

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            part = np.asarray(self)[key]
            keeps_faces = self.ndim > 1 and isinstance(key, int | np.integer | slice)
            return _by_face(part, self.faces) if keeps_faces else part
        if not self.faces:
            raise KeyError(f"This array was rearranged, so it no longer knows the face {key!r}. Pick the face first.")
        if key not in self.faces:
            raise KeyError(f"The absorbing faces are {list(self.faces)}, got {key!r}.")
        return np.asarray(self)[..., self.faces.index(key)]

    def copy(self, order: Any = "C") -> Any:
        return _by_face(np.asarray(self).copy(order), self.faces)

    def __array_wrap__(self, array: np.ndarray, context: object = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)  # a result need not have the faces

    def __reduce__(self) -> tuple[Any, ...]:
        return _by_face, (np.asarray(self), self.faces)


def _by_face(values: object, faces: Sequence[str]) -> ByFace:
    array = np.asarray(values).view(ByFace)
    array.faces = tuple(faces)
    return array


def with_faces(saved: Mapping[str, object], names: Collection[str], faces: Sequence[str]) -> dict[str, object]:
    """The saved values, of which those with these names run over the faces."""
    return {name: _by_face(values, faces) if name in names else values for name, values in saved.items()}


def by_name(faces: Sequence[str], values: np.ndarray) -> dict[str, float | np.ndarray]:
    """From an array with the faces last."""
    return {face: part if part.ndim else float(part) for face, part in zip(faces, values.T, strict=True)}
