"""For each line "problem,scheme,call" of the input, run until Ctrl-C; print the steps and the errors in t and psi."""

import signal
import sys

import numpy as np
from reference import distance
from support import many, smooth

import fastdirac as fd

PROBLEMS = {
    "fused line": lambda: smooth((1024,)),
    "odd line": lambda: smooth((1003,)),
    "fused plane": lambda: smooth((128, 128)),
    "odd plane": lambda: smooth((90, 89)),
    "driven plane": lambda: smooth((64, 64), V=fd.Driven((np.sin, 1))),
    "laser line": lambda: smooth((1024,), A=fd.Driven((np.sin, 1))),
    "ensemble of lines": lambda: many(*smooth((256,)), 43),
    "driven ensemble": lambda: many(*smooth((16, 16), V=fd.Driven((np.sin, 1))), 9),
}


def run(problem, scheme, call):
    eq, psi0 = PROBLEMS[problem]()
    psi, stepper = psi0.copy(), fd.Stepper(eq, 0.01, scheme, threads=2)
    calls = {
        "solve": lambda: fd.solve(eq, psi, 1e6, 0.01, scheme, threads=2),
        "advance": lambda: stepper.advance(psi, 10**8),
    }
    fd.solve(eq, psi0, 0.1, 0.01, scheme, threads=2)  # so that nothing is left to compile when the signal comes
    try:
        print("ready", flush=True)
        calls[call]()
    except KeyboardInterrupt as stop:
        psi = getattr(stop, "psi", psi)
        stepper.advance(psi0, stop.steps)
        t = stepper.advance(psi, 3, stop.t)
        stepper.advance(psi0, 3, 0.01 * stop.steps)
        print(stop.steps, t - 0.01 * (stop.steps + 3), distance(psi, psi0), flush=True)


signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
for line in sys.stdin:
    run(*line.strip().split(","))
