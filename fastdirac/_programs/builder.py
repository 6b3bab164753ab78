"""A scheme, laid out as a program."""

from collections.abc import Sequence

import numpy as np

from .._engines.engine import WORK_STATE, Engine
from .._machine.assembler import Assembler
from .._machine.call import Call
from .._machine.layouts import Status
from .._machine.program import Program
from .._model.model import SMALLER, Model
from .._model.schemes import Scheme, lag_of, name_of
from .drains import Drains
from .kinetic import kinetic_stages
from .potential import PotentialStages
from .sampling import Sampler
from .series import Series
from .splitting import Splitting, has_series

THREADED_WORK = 150_000  # of all the passes in a call, to repay the start of a thread
SETUP_PASSES, SERIES_PASSES = 4, 100  # for that count: what filling the tables is worth, and a Chebyshev step at least
GROUP_BYTES, LARGEST_GROUP = 2**18, 16  # of the members that share the factors which a pass computes


class ProgramBuilder:
    """The program for one equation and step; a scheme of None is Chebyshev's. Only `build` allocates.

    `code` is the program itself, and `setup` another one, which fills the static tables once. With `tallies`,
    each call counts what an absorber's faces take.
    """

    def __init__(
        self,
        model: Model,
        dt: float,
        scheme: Scheme | None,
        engine: Engine,
        threads: int,
        short_runs: Sequence[int] = (),
        tallies: bool = False,
    ) -> None:
        self.model, self._bundle = model, engine.bundle
        self.code = Assembler(f"{name_of(scheme)} with dt = {dt:g}", model.state_shape, engine.precision, threads)
        self.setup = Assembler("set-up of the tables", model.state_shape, engine.precision, threads)
        self.has_series = not scheme or has_series(scheme, model)
        self.sampler = Sampler(model, dt, self.code, engine.points, lag_of(scheme), self.has_series)
        drains = Drains(model, dt, engine, self.code) if tallies and model.layers else None
        T = kinetic_stages(engine, self.sampler, self.setup)
        series = Series(T, PotentialStages(engine, self.sampler, self.setup, scheme, drains))

        series.check_norm("checks_start", Status.BAD_STATE)
        self.mid_step: list[range] = []  # the positions at which the state may lie between two steps
        self.passes_per_step = SERIES_PASSES
        if scheme:
            splitting = Splitting(scheme, series, short_runs)
            self.mid_step, self.passes_per_step = splitting.mid_step, splitting.passes_per_step + 2
        else:
            first_step = self.code.position
            series.chebyshev()
            self.code.count_step(self.code.always.get(WORK_STATE, self.code.psi))
            self.code.next_step(first_step)
        series.check_norm("checks_end", Status.DIVERGED)

    def require_memory(self, besides: float) -> None:
        """Refuse if the tables, the work space and the equation, with `besides` bytes more, do not fit."""
        reals = sum(buffer.size for buffer in {*self.code.buffers, *self.setup.buffers}) + self.sampler.reals
        own = reals * self.code.precision.real_bytes + sum(field.nbytes for field in self.model.fields.static.values())
        self.model.ranks.require_memory(own + besides, f"This run on {self.model.grid.shape}", SMALLER)

    def build(self, pass_work: int, ensemble_threads: int) -> Program:
        """`pass_work` is the cost of one pass, which decides how long a call must be to get threads."""
        if self.setup.pass_calls:
            setup = self.setup.link(threaded_steps=SETUP_PASSES * pass_work < THREADED_WORK)
            Call(setup, np.empty(1), steps=0).run()
        threaded_steps = THREADED_WORK // (pass_work * self.passes_per_step)
        is_alone = self.model.ranks.size == 1  # or else a NaN would stop one rank before the others
        return self.code.link(threaded_steps, is_alone, ensemble_threads, self._largest_group)

    @property
    def _largest_group(self) -> int:
        """A series has work space for one member, and static factors have tables."""
        if self.has_series or self._bundle > 1 or not self.sampler.is_needed:
            return self._bundle
        return max(1, min(LARGEST_GROUP, GROUP_BYTES // self.model.state_bytes(self.code.precision)))
