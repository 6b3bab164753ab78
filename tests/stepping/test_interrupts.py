"""Ctrl-C, sent to a real process."""

import select
import signal
import time

import psutil
import pytest
from processes import start_program


@pytest.fixture(scope="module")
def process(tmp_path_factory):
    """One process takes all the cases in turn, since its start would take as long as a case."""
    with start_program(tmp_path_factory.mktemp("interrupts"), "run_until_interrupted.py") as process:
        yield process
        process.kill()


def next_line(process):
    if not select.select([process.stdout], [], [], 60)[0]:
        process.kill()
    return process.stdout.readline()


def let_work(process, seconds):
    """Wait for so much of its processor time. On a loaded machine the clock says nothing about its progress."""
    times = psutil.Process(process.pid).cpu_times
    enough = times().user + seconds
    while times().user < enough:
        assert process.poll() is None
        time.sleep(0.01)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("problem", "scheme"),
    [
        ("fused line", "S4c"),
        ("odd line", "S4c"),
        ("fused plane", "S4p"),
        ("odd plane", "chebyshev"),
        ("driven plane", "S4c"),
        ("fused plane", "S6e"),
        ("laser line", "S4e"),
        ("ensemble of lines", "S4c"),
        ("driven ensemble", "S4e"),
        ("driven plane", "magnus"),
        ("driven ensemble", "magnus"),
    ],
)
@pytest.mark.parametrize("call", ["solve", "advance"])
def test_ctrl_c_leaves_a_whole_step(problem, scheme, call, process):
    assert process.poll() is None, "an earlier case has ended the process"
    print(problem, scheme, call, sep=",", file=process.stdin, flush=True)
    assert next_line(process) == "ready\n"
    let_work(process, 0.5)
    process.send_signal(signal.SIGINT)
    steps, time_error, error = map(float, next_line(process).split())
    assert steps > 0
    assert abs(time_error) < 1e-9
    assert error < 1e-12
