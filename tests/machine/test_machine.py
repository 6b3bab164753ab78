"""The assembler and the interpreter on small programs of their own, with no physics in them."""

import ctypes
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fastdirac._compiler.bodies import pointwise
from fastdirac._compiler.records import offset_of
from fastdirac._compiler.sweeps import NUMBERS, SCRATCH, SUMS, Operand, Sweep
from fastdirac._machine import entry, interpreter
from fastdirac._machine.assembler import Assembler
from fastdirac._machine.layouts import Frame, Status, Team
from fastdirac._machine.passes import Buffer, Pass, Slot, View
from fastdirac._machine.program import Call
from fastdirac._precision import DOUBLE, Vector

pytestmark = pytest.mark.usefixtures("bounds_checks")

N, ONE = 12, Vector(1, DOUBLE)
EACH = {"tile": 2}  # one complex number to a tile


def one_sweep(body, options, operands, tiles=N, batch=5):
    return Pass(body.__name__, [Sweep(body, options, {}, operands, ONE)], tiles, batch)


def scaling(tiles=N):
    operands = {"source": Operand("source", EACH), "target": Operand("target", EACH), NUMBERS: Operand(NUMBERS)}
    return one_sweep(pointwise.scale, {"components": 1}, operands, tiles)


SCALE = scaling()
MEASURE = one_sweep(pointwise.measure, {"components": 1}, {"psi": Operand("psi", EACH), SUMS: Operand(SUMS)})


def assembler(size=N, threads=1):
    return Assembler("test", (1, size), DOUBLE, threads)


def scale(code, factor, source=None, target=None):
    numbers = factor if isinstance(factor, View | Slot) else np.array([factor], complex)
    code.run([SCALE], source=source or code.psi, target=target or code.psi, numbers=numbers)


def state(size=N):
    return np.arange(1, size + 1) * (1 + 2j)


def result(program, steps=1, size=N):
    psi = state(size)
    assert Call(program, psi, steps).run() == Status.OK
    return psi


def stepping(factor):
    code = assembler()
    scale(code, factor)
    code.count_step(code.psi)
    code.next_step(0)
    return code


def test_passes_run_in_order_through_buffers_of_both_kinds():
    code, own = assembler(), Buffer("own", 2 * N, in_frame=True)
    table = Buffer("table", 2 * N, make=lambda: np.ones(2 * N))
    scale(code, 2, target=own)
    scale(code, 5, source=table)
    assert np.array_equal(result(code.link()), np.full(N, 5 + 5j))
    code = assembler()
    scale(code, 2, target=own)
    scale(code, 0)
    scale(code, 1j, source=own)
    assert np.array_equal(result(code.link()), 2j * state())


@pytest.mark.parametrize("batch", [1, 2, 7])
def test_tiles_and_loops_follow_their_strides(batch):
    """A (tile, half, a, b) array goes through scratch, and comes back with a reversed and swapped with b."""
    outer, loops = {"tile": 48, "half": 24, "element": 1}, {"half": 2, "a": 3, "b": 4}
    psi = Operand("psi", outer | {"a": 8, "b": 2})
    scratch = Operand(SCRATCH, {"half": 24, "a": 8, "b": 2, "element": 1})
    turned = Operand("turned", outer | {"a": -2, "b": 6}, offset=4)
    in_batch = {"source": psi, "target": turned}
    ends = [in_batch] if batch > 1 else [{"source": psi, "target": scratch}, {"source": scratch, "target": turned}]
    sweeps = [Sweep(pointwise.copy, {}, loops, operands, ONE) for operands in ends]
    code, turned = assembler(72), np.zeros(72, complex)
    code.run([Pass("turn", sweeps, 3, batch, scratch=48)], psi=code.psi, turned=turned)
    result(code.link(), size=72)
    assert np.array_equal(turned.reshape(3, 2, 4, 3), state(72).reshape(3, 2, 3, 4)[:, :, ::-1].swapaxes(2, 3))


def test_neighbouring_loops_are_joined_only_where_every_operand_allows():
    dense, gapped = Operand("x", {"a": 8, "b": 2}), Operand("y", {"a": 10, "b": 2})

    def counts(*operands):
        sweep = Sweep(pointwise.copy, {}, {"a": 3, "once": 1, "b": 4}, dict(enumerate(operands)), ONE)
        return [count for count in sweep.with_fewest_loops().loops.values() if count > 1]

    assert counts(dense, dense) == [12]
    assert counts(dense, gapped) == [3, 4]


def test_loops_nest_and_a_view_moves_with_its_own_loop():
    code, factors = assembler(), np.array([2, 3, 5, 7, 11, 13], complex)
    with code.loop(2) as outer, code.loop(np.array([3])) as inner:
        scale(code, View(factors, offset=2, loop=inner, stride=2))
        scale(code, View(factors, loop=outer, stride=10))
    assert np.array_equal(result(code.link()), (3 * 5 * 7) ** 2 * (2 * 13) ** 3 * state())
    with pytest.raises(ValueError, match="inside that loop"):
        scale(code, View(factors, loop=inner, stride=2))


def test_a_loop_ends_early_once_its_term_is_small():
    def turns(until_small):
        code, seen = assembler(), []

        def set_sums(call):
            seen.append(None)
            call.sums()[0, 0], call.sums()[0, -1] = 100 / 2 ** len(seen), 10  # of the term, and of the state

        with code.loop(9, until_small):
            code.callback("set the sums", set_sums)
        result(code.link())
        return len(seen)

    assert (turns(True), turns(False)) == (4, 9)


@pytest.mark.parametrize("steps", [1, 2, 5])
def test_skipped_code_runs_only_between_steps(steps):
    code = assembler()
    with code.skipped() as between:
        scale(code, 3)
    scale(code, 2)
    code.count_step(code.psi)
    code.next_step(between)
    assert np.array_equal(result(code.link(), steps), 2**steps * 3 ** (steps - 1) * state())


def test_a_call_can_pause_after_any_pass_and_go_on_after_an_interrupt():
    psi, seen = state(), []

    def interrupt(done):
        seen.append((done, psi[0].real))
        if done == 2:
            raise KeyboardInterrupt

    call = Call(stepping(2).link(), psi, steps=4)
    with pytest.raises(KeyboardInterrupt):
        call.run(passes_at_once=1, report=interrupt)
    assert (seen, call.run(), call.frame.done) == ([(1, 2), (2, 4)], Status.OK, 4)
    assert np.array_equal(psi, 16 * state())


def test_a_callback_fills_slots_and_jumps():
    code, slot = assembler(), Slot("factor", 2)

    def next_factor(call):
        if call.frame.done < call.frame.steps:
            call.jump(1, {slot: np.array([call.frame.done + 2], complex)})

    code.callback("choose a factor", next_factor)
    scale(code, slot)
    code.count_step(code.psi)
    code.callback("choose a factor", next_factor)
    program = code.link()
    assert np.array_equal(result(program, steps=3), 2 * 3 * 4 * state())
    with pytest.raises(IndexError, match="factor must hold 2"):
        Call(program, state(), 1).jump(1, {slot: np.ones(1)})


@pytest.mark.parametrize(("value", "status"), [(1, Status.OK), (np.nan, Status.BAD_STATE), (1e200, Status.BAD_STATE)])
def test_the_norm_is_checked_over_all_tiles(value, status):
    code, psi = assembler(), state()
    code.run([MEASURE], psi=code.psi)
    code.check_norm(Status.BAD_STATE)
    psi[-1] = value
    assert Call(code.link(), psi, 1).run() == status


@pytest.mark.parametrize(("watch", "status", "done"), [(True, Status.DIVERGED, 2), (False, Status.OK, 5)])
def test_a_watched_state_ends_the_call_when_it_overflows(watch, status, done):
    call = Call(stepping(1e200).link(watch_state=watch), state(), 5)
    assert (call.run(), call.frame.done) == (status, done)


@pytest.mark.parametrize("threads", [2, 3, 2 * os.cpu_count() + 1])
def test_threads_do_each_tile_once_and_callers_share_a_program(threads):
    size, code = 50_001, assembler(50_001, threads)
    code.run([scaling(size)], source=code.psi, target=code.psi, numbers=np.array([1j]))
    code.count_step(code.psi)
    code.next_step(0)
    program = code.link()
    assert np.array_equal(result(program, 41, size), 1j * state(size))
    with ThreadPoolExecutor(3) as pool:
        for steps, psi in enumerate(pool.map(lambda steps: result(program, steps, size), range(1, 7)), 1):
            assert np.array_equal(psi, 1j**steps * state(size))


def test_the_entry_for_compiled_callers_makes_its_own_frame():
    program, psi, shape = stepping(2).link(), state(), np.array([1, N])
    advance = interpreter.compiled(entry.advance).ctypes
    assert advance(program.address, psi.ctypes.data, 2, shape.ctypes.data, 3) == Status.OK
    assert advance(program.address, psi.ctypes.data, 1, shape.ctypes.data, 3) == Status.BAD_SHAPE
    assert np.array_equal(psi, 8 * state())


def test_words_that_threads_write_have_cache_lines_of_their_own():
    names = ["unclaimed", "finished", "dismissed", "size", "pass_record"]
    assert [offset_of(Frame, "team", name) for name in names] == [0, 64, 128, 192, 256]
    assert offset_of(Frame, "is_worker") == ctypes.sizeof(Team)
