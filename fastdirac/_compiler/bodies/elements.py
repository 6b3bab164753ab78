"""This module lets a body load and store the elements of a butterfly, and prefetch later ones meanwhile.

The operand "source" may come with "source places", a table of offsets that are added to its own strides, and with
"source twist", a factor for each element. The same holds for "target", whose twist is undone.
"""

from collections.abc import Sequence
from typing import Literal

from ..cursor import Cursor, Cursors, Packing, packed_order
from ..vectors import Complex, transposed

# An access is a `Packing` or one of these. Each element has a vector, but in "blocks" and "rows" each lane has one.
# apart:  split vectors that need not be neighbours, as those in scratch are
# blocks: split vectors; of G such blocks, element e is in block e mod G, in lane e div G
# rows:   packed vectors of neighbouring elements, which make one block
Access = Packing | Literal["apart", "blocks", "rows"]
PACKING_OF: dict[Access, Packing] = {"packed": "packed", "rows": "packed", "gathered": "gathered"}  # others are split
PLACES, TWIST = " places", " twist"


def ahead(stream: int) -> str:
    """Return the name of the operand through which a stream is prefetched."""
    return f"ahead{stream}"


def _locate(at: Cursors, name: str, **steps: int) -> Cursor:
    """Return an operand's cursor, moved by `steps`. With a table of places, the steps are taken in that table."""
    cursor = at.get(name + PLACES, at[name])
    for axis, index in steps.items():
        cursor = cursor.along(axis, index)
    return at[name].moved(cursor.integer()) if name + PLACES in at else cursor


class Prefetches:
    """The prefetches of so many `vectors` of each stream, spread evenly over the `chances` that a body gives."""

    def __init__(self, at: Cursors, vectors: Sequence[int], chances: int) -> None:
        self._at, self._chances, self._taken = at, chances, 0
        self._requests = [(ahead(stream), i) for stream, count in enumerate(vectors) for i in range(count)]

    def take_chance(self) -> None:
        """Emit the next share of the prefetches."""
        first, stop = (-(-len(self._requests) * taken // self._chances) for taken in (self._taken, self._taken + 1))
        self._taken += 1
        for name, index in self._requests[first:stop]:
            _locate(self._at, name, element=index).prefetch()


class Elements:
    """The `count` elements of one component of the "source" or the "target"."""

    def __init__(
        self, at: Cursors, name: str, access: Access, count: int, prefetches: Prefetches, component: int | None = None
    ) -> None:
        self._name, self._access, self._prefetches, self._lanes = name, access, prefetches, at[name].lanes
        self._at = {key: at[key].along("component", component or 0) for key in at if key.startswith(name)}
        # Only the last digit's body names a component, and in scratch its elements are neighbours.
        self._are_neighbours = access == "split" and component is not None and name + PLACES not in at
        self._packing = PACKING_OF.get(access, "split")
        self._blocks = count // self._lanes if access in ("blocks", "rows") else 0
        self._held: dict[int, Complex] = {}
        self._is_begun = False

    def load(self, j: int) -> Complex:
        self._begin()
        if not self._blocks:
            value = self._vector(element=j).load(self._packing)
            return value * self._twist(j) if self._name + TWIST in self._at else value
        if j not in self._held:
            block = j % self._blocks
            vectors = [self._vector(element=block, lane=i).load(self._packing) for i in range(self._lanes)]
            self._held |= zip(self._members(block), _transposed(vectors), strict=True)
        return self._held[j]

    def store(self, j: int, value: Complex) -> None:
        self._begin()
        if not self._blocks:
            untwisted = value * self._twist(j).conjugate() if self._name + TWIST in self._at else value
            self._vector(element=j).store(self._packing, untwisted)
            return
        self._held[j], members = value, self._members(block := j % self._blocks)
        if self._held.keys() >= set(members):
            for i, vector in enumerate(_transposed([self._held[member] for member in members])):
                self._vector(element=block, lane=i).store(self._packing, vector)

    def _begin(self) -> None:
        """Fix or hide the strides at the first access. Doing it that late spares registers."""
        if not self._is_begun:
            self._is_begun, stride = True, 2 * self._lanes if self._are_neighbours else None
            for key in list(self._at)[1:] if self._name + PLACES in self._at else self._at:
                self._at[key] = self._at[key].with_stride("element", stride)
                if self._blocks:  # the places of a block are neighbours
                    in_table = self._at[key].precision.reals_per_word if key.endswith(PLACES) else None
                    self._at[key] = self._at[key].with_stride("lane", in_table)

    def _vector(self, **steps: int) -> Cursor:
        self._prefetches.take_chance()
        return _locate(self._at, self._name, **steps)

    def _twist(self, j: int) -> Complex:
        return self._at[self._name + TWIST].along("element", j).load("split")

    def _members(self, block: int) -> list[int]:
        """Return the index of the element in each lane of a block's vectors."""
        if self._access == "rows":
            return packed_order(self._at[self._name].vector_type)
        return [lane * self._blocks + block for lane in range(self._lanes)]


def _transposed(vectors: Sequence[Complex]) -> list[Complex]:
    real, imag = transposed([z.real for z in vectors]), transposed([z.imag for z in vectors])
    return list(map(Complex, real, imag))


def move(at: Cursors, source: Access, target: Access, prefetch: Sequence[int] = ()) -> None:
    """Emit a copy of as many elements as there are lanes, from one kind of access to another."""
    count = at["source"].lanes
    prefetches = Prefetches(at, prefetch, 2 * count)
    inputs, outputs = (
        Elements(at, "source", source, count, prefetches),
        Elements(at, "target", target, count, prefetches),
    )
    for j in range(count):
        outputs.store(j, inputs.load(j))
