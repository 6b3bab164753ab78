"""The quantities that `save=` asks for, as functions of (psi, t)."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._input import FieldLike, checks, ensembles, introspection
from .._model import Dirac, Model, overlap, region_mask, replaces, shared_out
from .._precision import DOUBLE
from .._programs import Meter
from .._running import Integration
from .._spectra import Escaped, Flux, Spectra
from .._stepping import EngineOptions, choose
from .labels import BY_FACE, Along, energy_dimensions
from .spectrum import SpectrumBasis, basis_of

# A name, a function of (psi, t), a method such as eq.density, ("probability", region), or a spectrum.
QuantityLike: TypeAlias = str | Callable[..., object] | tuple[str, FieldLike] | Flux | Escaped
SaveLike: TypeAlias = str | Mapping[str, QuantityLike] | Sequence[str | Mapping[str, QuantityLike]]
Member: TypeAlias = tuple[int, ...]  # its index in an ensemble, which is empty for a state alone

FIELDS = ("psi", "density", "current", "momentum_density")
NAMES = (
    *FIELDS,
    "probability",
    "absorbed",
    "absorbed_by",
    "energy",
    "position",
    "momentum",
    "spin",
    "autocorrelation",
    "probability_by_valley",
)
# What a `Meter` can give, and the methods that it then stands in for.
METERED = {"probability": ("probability", "density"), "position": ("position", "density"), "spin": ("spin",)}
METERED |= {
    "absorbed": METERED["probability"],
    "absorbed_by": METERED["probability"],
    "energy": ("energy", "potentials"),
}
WORTH_A_METER = 2**16  # snapshots × numbers in a state


class Quantities:
    """The quantities that a run saves. Each of an ensemble's `members` is measured as it would be alone.

    A name stands for the equation's method of that name, which a subclass of `Dirac` may have replaced.
    """

    def __init__(
        self,
        eq: Dirac,
        model: Model,
        save: SaveLike | None,
        options: EngineOptions,
        snapshots: int,
        members: int | None,
    ) -> None:
        self.eq, self.model, self.members, self._options = eq, model, members, options
        self.initial_probability = self._psi0 = np.empty(0)
        self._drained = np.zeros((*([members] if members else []), len(model.faces)))  # as of the state to measure
        self.spectrum_basis: SpectrumBasis | None = None
        self.wanted = _by_name(["psi"] if save is None else save)
        self._built_in = {name: _built_in_name(eq, what) for name, what in self.wanted.items()}
        for name, what in self.wanted.items():
            if callable(what):
                introspection.check_psi_and_t(model.grid, f"The function that saves {name!r}", what)
        kinds = {name: what if isinstance(what, str) else callable(what) for name, what in self.wanted.items()}
        model.ranks.require_same("save", list(kinds.items()))
        self.regions = {
            name: region_mask(model.grid, what[1])
            for name, what in self.wanted.items()
            if isinstance(what, tuple) and len(what) == 2 and what[0] == "probability"
        }
        self.spectra = Spectra(model, self.wanted, members, options.precision)
        own = {name: what for name, what in self.wanted.items() if name not in self.spectra.record}
        self._functions = {name: self._function(name, what) for name, what in own.items()}
        # The names that some quantities are saved under.
        self.spectral = [name for name, kind in self._built_in.items() if (kind or name) == "momentum_density"]
        self.spectral += [name for name, what in self.wanted.items() if isinstance(what, Escaped)]
        self.by_face = [name for name, kind in self._built_in.items() if kind == "absorbed_by"]
        self.dimensions: dict[str, Along] = dict.fromkeys(self.by_face, BY_FACE)
        self.dimensions |= energy_dimensions(self.spectra.energies, self.wanted)
        self.autocorrelation = next((name for name, kind in self._built_in.items() if kind == "autocorrelation"), None)
        if self.by_face and not model.layers:
            raise ValueError('Saving "absorbed_by" needs an absorber, and there is none. Give Dirac an absorber=.')
        if "probability_by_valley" in self._built_in.values() and model.free.valleys == 1:
            raise ValueError('Saving "probability_by_valley" needs two valleys, got one. Give Dirac valleys=2.')
        work = snapshots * (members or 1) * model.whole_size
        self._metered = self._for_a_meter() if work >= WORTH_A_METER else {}
        self._shapes: dict[str, tuple[int, ...]] = {}

    def start_from(self, psi0: np.ndarray, probability: np.ndarray, t: float) -> None:
        """Keep what later values need of the initial state."""
        self.initial_probability = probability
        if (name := self.autocorrelation) is not None:
            self._psi0, self.spectrum_basis = psi0.copy(), basis_of(self.model, name, psi0, t)

    def measure(self, run: Integration, t: float) -> dict[str, np.ndarray]:
        """Return the values at a save time. They may be views of the state."""
        psi, self._drained = run.state()
        values = self._measure(psi, t) | self.spectra.values()
        return {name: values[name] for name in self.wanted}

    def _measure(self, psi: np.ndarray, t: float) -> dict[str, np.ndarray]:
        if self.members is None:
            return self._measure_member(psi, t, ())
        rows = []
        for index, member in enumerate(psi):
            with ensembles.naming(index):
                rows.append(self._measure_member(member, t, (index,)))
        is_psi = {name: self._built_in[name] == "psi" for name in self._functions}
        return {name: psi if is_psi[name] else np.array([row[name] for row in rows]) for name in is_psi}

    def snapshot_bytes(self, psi: np.ndarray | None = None, t: float = 0.0) -> int:
        """Return the size of one snapshot. The users' functions count only if there is a state to try them on."""
        grid, energies = self.model.grid, self.spectra.energies
        spectra = sum(len(energies[x]) if x in energies else math.prod(grid.local_shape) for x in self.spectra.record)
        if psi is not None:
            own = sum(value.nbytes for value in self._measure(psi, t).values())
            return own + (self.members or 1) * DOUBLE.real_bytes * spectra
        state_words = 2 * self.model.components // self._options.precision.reals_per_word
        per_point, points = {"psi": state_words, "current": grid.ndim}, math.prod(grid.local_shape)
        fields = [what for what in self.wanted.values() if isinstance(what, str) and what in FIELDS]
        words = points * sum(per_point.get(what, 1) for what in fields) + 3 * (len(self.wanted) - len(fields))
        return (self.members or 1) * DOUBLE.real_bytes * (words + spectra)

    def _measure_member(self, psi: np.ndarray, t: float, member: Member) -> dict[str, np.ndarray]:
        protected, values = psi.view(), {}
        protected.flags.writeable = False
        metered = self._by_meter(psi, t, member) if self._metered else {}
        for name, function in self._functions.items():
            self.model.ranks.check_in()
            given = metered[name] if name in metered else function(protected, t, member)
            values[name] = value = checks.numbers(f"The saved value {name!r}", given)
            if member and callable(self.wanted[name]):
                values[name] = value.copy()  # the function may use its array again for the next member
            if value.shape != self._shapes.setdefault(name, value.shape):
                raise ValueError(
                    f"The saved value {name!r} must keep its shape {self._shapes[name]}, got {value.shape} "
                    f"at t = {t:g}."
                )
        self.model.ranks.check_in()  # a snapshot is kept by all ranks, or by none
        return values

    def _for_a_meter(self) -> dict[str, str]:
        """Return, by its saved name, each quantity that a meter can give and whose methods are those of `Dirac`."""
        kinds = self._built_in | dict.fromkeys(self.regions, "probability")
        return {name: kind for name, kind in kinds.items() if kind in METERED and not replaces(self.eq, *METERED[kind])}

    @cached_property
    def _meter(self) -> Meter:
        regions = {name: mask for name, mask in self.regions.items() if name in self._metered}
        engine, threads = choose(self.model.with_all_A_in_potential(), self._options)
        return Meter(self.model, engine, threads, self._metered.values(), regions)

    def _by_meter(self, psi: np.ndarray, t: float, member: Member) -> dict[str, object]:
        values, in_regions = self._meter.measure(psi, t)
        values["absorbed"] = self.initial_probability[member] - values["probability"]
        if self.by_face:
            values["absorbed_by"] = shared_out(values["absorbed"], self._drained[member])
        return {name: in_regions.get(name, values[kind]) for name, kind in self._metered.items()}

    def _function(self, name: str, what: QuantityLike) -> Callable[[np.ndarray, float, Member], object]:
        eq, built_in = self.eq, self._built_in[name]
        if name in self.regions:
            mask, grid = self.regions[name], self.model.grid
            return lambda psi, t, member: grid.integral(eq.density(psi) * mask)
        if callable(what) and not built_in:
            return lambda psi, t, member: checks.called("What is saved", "(psi, t)", what, psi, t)
        if built_in is None or built_in not in NAMES:
            raise ValueError(
                f"Cannot save {built_in or what!r}. Use one of {', '.join(NAMES)}; or, in a dict by name, "
                'a function of (psi, t) or ("probability", region), an fd.Flux(...) or an fd.Escaped().'
            )

        def absorbed(psi: np.ndarray, t: float, member: Member) -> np.ndarray:
            return np.asarray(self.initial_probability[member] - eq.probability(psi))

        special = {
            "psi": lambda psi, t, member: psi,
            "energy": lambda psi, t, member: eq.energy(psi, t),
            "absorbed": absorbed,
            "absorbed_by": lambda psi, t, member: shared_out(absorbed(psi, t, member), self._drained[member]),
            "autocorrelation": lambda psi, t, member: overlap(self.model, self._psi0[member], psi),
        }
        return special.get(built_in, lambda psi, t, member: getattr(eq, built_in)(psi))


def _built_in_name(eq: Dirac, what: QuantityLike) -> str | None:
    """Return the name of a quantity that is given by name, or as a method such as eq.density."""
    if callable(what) and getattr(what, "__self__", None) is eq:
        return what.__name__
    return what if isinstance(what, str) else None


def _by_name(save: SaveLike) -> dict[str, QuantityLike]:
    wanted: dict[str, QuantityLike] = {}
    for item in save if isinstance(save, list | tuple) else [save]:
        if isinstance(item, Flux | Escaped):
            raise TypeError(f"{type(item).__name__} needs a name to be saved under. Write save={{'name': ...}}.")
        if not isinstance(item, str | Mapping):
            raise TypeError(f"save must be a list of names or a dict {{name: function(psi, t)}}, got {item!r}.")
        wanted |= {item: item} if isinstance(item, str) else item
    if bare := [what for what in wanted.values() if what is Flux or what is Escaped]:
        raise TypeError(f"save needs an instance, got the class {bare[0].__name__}. Call it, as in fd.Escaped().")
    if not all(isinstance(name, str) for name in wanted):
        raise TypeError(f"The names in save must be strings, got {list(wanted)}.")
    return wanted
