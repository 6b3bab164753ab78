"""Chebyshev's method as code: each step is the exponential of a static H."""

from .._machine.places import Buffer
from .._model.bands import static_bands
from .builder import Draft, StepCode
from .sampling import Sampler
from .series import Series, exponential, field_numbers, mass_apart


def chebyshev_steps(draft: Draft) -> StepCode:
    """Emit the steps. One may take long, so it works on a copy, and an interrupt need not wait for its end."""
    model, dt, engine, code, setup, _ = draft
    (centre, bands), mass = static_bands(model), mass_apart(model)
    rows, turns, repeats = exponential(bands, dt, mass, code.precision)
    numbers = field_numbers(model, centre, dt / repeats, mass)
    sampler = Sampler(model, dt, code, engine.points, lag=0, on_the_grid=True)
    series = Series(engine, sampler, mass, once=True)
    series.fill_static(setup, numbers)

    work, first_step = Buffer("work state", code.psi.size, in_frame=True), code.position
    draft.pointwise.copy(code.psi, work)
    with code.loop(repeats):
        series.polynomial(work, rows, turns, numbers)
    draft.pointwise.copy(work, code.psi)
    code.count_step(code.psi)
    code.next_step(first_step)
    return StepCode(sampler, [], 4 * repeats * (turns + 1), has_work_states=True)
