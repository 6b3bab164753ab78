"""The public `Escaped`, and the wave φ that an absorber has taken, which obeys ∂ₜφ = Tφ + Γψ."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._domain import abs_squared, fourier
from .._fields import probing, scan_for_pulses
from .._input import alerts
from .._integrators import Integrator, Splitting
from .._model import Model, observables
from .._precision import Precision
from .._running import Integration, Interval
from .._stepping import Propagator
from .._terms import A_NAMES
from .collector import Collector, Fault, Sample, profile, under_way
from .energies import Band

SPREAD = 60  # over a layer's width: the wavenumbers by which the modes of Γψ may differ from those of ψ
STATES = 4  # φ, its tables, and its transform
FELT = 1e-3  # of the kinetic energy of what has escaped
YET_TO_LEAVE, FAINT = 1e-3, 1e-9  # of what has escaped, and of the initial state


@dataclass(frozen=True)
class Escaped:
    """The momentum distribution of all that the absorber has taken. It goes into `save=`, in a dict by name.

    For an atom in a laser, it is the photoelectron spectrum. Its saved value is as `Dirac.momentum_density`: it has the
    grid's shape, with the values at the canonical momenta δ × `grid.wavenumbers`, in FFT order. They are those of an
    infinite box, provided that nothing but a uniform A(t) acts in the absorber's layers and beyond.

    Examples
    --------
    >>> eq = fd.Dirac(fd.Grid((-40, 40), 256), absorber=fd.Absorber(15))
    >>> psi0 = fd.wave_packet(eq, center=0, momentum=3, width=2)
    >>> sol = fd.solve(eq, psi0, t=60, dt=0.1, save={"out": fd.Escaped()})
    >>> np.allclose(sol.saved["out"][-1], eq.momentum_density(psi0), atol=1e-4)
    True
    """


class EscapedCollector(Collector):
    """The wave behind an `Escaped`. It goes round the box freely, which changes none of its Fourier amplitudes."""

    def __init__(self, name: str, model: Model, members: int, precision: Precision) -> None:
        if not model.layers:
            raise ValueError(f"The Escaped {name!r} needs an absorber, and there is none. Give Dirac an absorber=.")
        self._name, self._model, self._members, self._precision = name, model, members, precision
        self._least_width = model.layers.widths[model.layers.axes].min()
        # Far out, the static fields are taken to stay as they are in the box's corner.
        names = ("V", "mass", *A_NAMES[: 2 if model.free.valleys == 2 else 3])
        self._outer = {x: float(model.ranks.first(model.fields.static_part(x).flat[0])) for x in names}
        self._propagator: Propagator | None = None
        self._propagated = model  # the equation that it is for
        self._frozen: tuple[list[float], Model] | None = None  # a uniform A, and the outside with that for ever

    @property
    def bytes(self) -> int:
        return STATES * self._members * self._model.state_bytes(self._precision)

    def frequencies(self, bands: Sequence[Band]) -> list[Band]:
        """Return how the frequencies of Γψ differ from those of its modes: of its own energy sign, and of the other."""
        free, level = self._model.free, self._outer["V"] / self._model.delta
        rest, highest = abs(free.mass_energy(self._outer["mass"])) / free.delta, math.pi / min(self._model.grid.spacing)
        sizes = [abs(edge - level) for band in bands for edge in band]
        wavenumber = free.wavenumber_at(free.delta * max(0.0, max(sizes, default=rest) - rest))
        # A grid that resolves the state leaves little beyond half of its range.
        wavenumber, spread = min(wavenumber, highest / 2), min(SPREAD / self._least_width, highest)
        detuning = replace(free, nu=free.nu + self._outer["mass"]).group_speed(wavenumber + spread / 2) * spread
        sums = Band(2 * min([rest, *sizes]), 2 * max([rest, *sizes]) + detuning)
        # For a slow particle, so little of Γψ has the other sign that it may fold back. If the state has one sign,
        # `value` drops the other.
        is_slow = sums.is_remote and detuning < 1e-2 * rest
        return [Band(-detuning, detuning)] + ([] if is_slow or self._only_sign(bands) else [sums])

    def begin(self, run: Integration, bands: Sequence[Band], stored: np.ndarray | None) -> None:
        self._run, self._outside, self._sign = run, self._beyond_the_layers(run), self._only_sign(bands)
        self._wave = np.zeros_like(self._model.stacked(run.psi)) if stored is None else stored
        self._layers = list(self._rates_by_face())

    def add(self, psi: np.ndarray, sample: Sample) -> None:
        if sample.steps:
            self._advance(Interval(sample.since, sample.t, sample.steps))
        for where, rate in self._layers:
            self._wave[where] += (sample.weight * rate) * psi[where]

    def sums(self) -> np.ndarray:
        return self._wave

    def value(self) -> np.ndarray:
        model, spectra = self._model, (fourier.transform(self._model.grid, member) for member in self._wave)
        if self._sign:
            spectra = (model.free.projected(model.grid.wavenumbers, x, self._sign, self._outer) for x in spectra)
        return np.array([observables.density_over_momenta(model, spectrum) for spectrum in spectra])

    def faults_at_end(self, run: Integration, initial: np.ndarray, speed: float) -> Iterator[Fault]:
        model, grid, psi = self._model, self._model.grid, self._model.stacked(run.psi)
        taken = np.maximum(0, initial - [grid.sum_of_squares(member) for member in psi])
        coming = np.zeros(len(psi))
        for axis, rate in model.absorption_along.items():
            outwards = np.linspace(-1, 1, len(rate)) * len(rate) / np.count_nonzero(rate == 0)
            is_free = abs(outwards) > 0.5 * model.fields.depend_on_time  # or else the current may be a bound state's
            coming += under_way(model, psi, axis, np.sign(outwards) * is_free * (rate == 0), speed)
            coming += [profile(model, abs_squared(member), axis)[rate > 0].sum() for member in psi]
        worst = (size := coming / (YET_TO_LEAVE * taken + FAINT * initial)).argmax()
        yield Fault(
            size,
            f"The run ends at t = {run.t:g}, when a probability of {coming[worst]:.2g} is still on its way into the "
            f"absorber, which has taken {taken[worst]:.2g}. So the Escaped {self._name!r} is cut short, most of all at "
            "low momenta. Run for longer.",
        )
        yield self._fields_in_the_layers(run, FAINT * initial)

    def _only_sign(self, bands: Sequence[Band]) -> int:
        """Return the energy sign that waves of these bands have in the layers, or 0 if they may have both."""
        signs = {int(np.sign(edge - self._outer["V"] / self._model.delta)) for band in bands for edge in band}
        return signs.pop() if len(signs) == 1 and not self._model.free.cone.is_tilted else 0

    def _beyond_the_layers(self, run: Integration) -> Model:
        """Return the equation of φ."""
        model, outer = run.model, dict(self._outer)
        free = replace(model.free, nu=model.free.nu + outer.pop("mass"))
        outside = Model(model.grid, model.components, free, model.shift.alone(model.fields, outer), None, {})
        return outside.with_uniform_A_in_kinetic(run.schedule.probes())

    def _rates_by_face(self) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
        """Yield the index of each face's layer in an ensemble, and its own damping rate there."""
        grid = self._model.grid
        for axis, whole in self._model.absorption_along.items():
            for side in (np.arange(len(whole)) < len(whole) / 2, np.arange(len(whole)) >= len(whole) / 2):
                rate = (whole * side)[grid.rows if axis == 0 else slice(None)]
                points = np.flatnonzero(rate)
                layer = slice(points[0], points[-1] + 1) if len(points) else slice(0)
                shaped = rate[layer].reshape(-1, *(1,) * (grid.ndim - 1 - axis))
                yield (*(slice(None),) * (2 + axis), layer), shaped.astype(self._precision.complex)

    def _advance(self, interval: Interval) -> None:
        """Take φ through the run's own steps or, while A stands still, through one exact step."""
        model, integrator = self._outside, self._run.method.integrator
        if frozen := self._frozen_in(interval):
            model, integrator, interval = frozen, Splitting.named("S2"), interval._replace(steps=1)
        propagator = self._propagator_for(model, integrator, interval)
        wave = self._wave if self._members > 1 else self._wave[0]
        propagator.complete(propagator.start(wave, interval.steps, interval.start, interval.end, checks=(False, False)))

    def _frozen_in(self, interval: Interval) -> Model | None:
        """Return the outside as a static equation, if its A stands still at all steps of an interval."""
        outside = self._outside
        if not outside.fields.depend_on_time:
            return outside
        if not outside.shift.depends_on_time or not outside.shift.stands_still(
            outside.fields, np.linspace(*interval[:2], interval.steps + 1)
        ):
            return None
        A = outside.shift_at(interval.end)
        if not self._frozen or self._frozen[0] != A:
            self._frozen = A, outside.frozen_at(interval.end).with_uniform_A_in_kinetic(())
        return self._frozen[1]

    def _propagator_for(self, model: Model, integrator: Integrator, interval: Interval) -> Propagator:
        if not (self._propagator and self._propagated is model and interval.fits(self._propagator.dt)):
            self._propagator, self._propagated = None, model  # two sets of tables might not fit
            self._propagator = Propagator(model, interval.dt, integrator, self._run.options)
        return self._propagator

    def _fields_in_the_layers(self, run: Integration, faint: np.ndarray) -> Fault:
        """Weigh by how much the fields in each face's layer differ from those that φ feels."""
        model, grid, free = run.model, self._model.grid, self._model.free
        times, strays = [run.t], {"": np.zeros(len(self._layers))}
        with probing.tolerating_failure(grid.ranks):
            if model.W.depend_on_time:
                times += run.schedule.cut_at(run.t).probes()
                times.append(scan_for_pulses(model.W, run.schedule.start, run.t, run.steps).roughest)
        for t in times:
            with probing.tolerating_failure(grid.ranks):
                for name, field in model.W.at(t).items():
                    stray = np.broadcast_to(abs(field - self._outer.get(name, 0.0)), grid.local_shape)
                    by_face = grid.ranks.max([stray[where[2:]].max(initial=0) for where, _ in self._layers])
                    strays[name] = np.maximum(strays.get(name, 0.0), np.multiply(by_face, free.energy_scale(name)))
        del strays["absorption"]
        drained = abs(run.drained).reshape(self._members, -1, len(self._layers)).sum(axis=1)
        felt = {name: drained @ by_face / (drained.sum(axis=1) + faint) for name, by_face in strays.items()}
        energies = free.kinetic_energy(np.sqrt(sum(k**2 for k in grid.wavenumbers)))
        kinetic = np.array([grid.integral(energies * x) / (grid.integral(x) or 1.0) for x in self.value()])
        worst = (size := sum(felt.values()) / (FELT * kinetic + 1e-300)).argmax()
        name = max(felt, key=lambda name: felt[name][worst])
        return Fault(
            size,
            f"{name} reaches into the absorber, where it varies by an energy of {felt[name][worst]:.2g}. "
            f"The Escaped {self._name!r} takes waves for free from there on, so its energies, of about "
            f"{kinetic[worst]:.2g}, are off by up to as much. Let {name} end before the layers, or use a larger box. A "
            "laser must be a uniform A(t), and leads that differ need a Flux.",
            alerts.BoxWarning,
        )
