"""Prints what examples/optimal_pulse.py computes beside what `fd.solve` does."""

import json
import warnings

import numpy as np

import fastdirac as fd
from examples import optimal_pulse as example
from examples.optimal_pulse import DURATION, FOCUS, GRID, GUESS, STEPS, WELL

warnings.simplefilter("error")
ground, excited = example.levels()


def solved(amplitudes, steps=STEPS):
    frequencies = np.pi / DURATION * np.arange(1, len(amplitudes) + 1)
    eq = fd.Dirac(GRID, WELL, fd.Driven((lambda t: amplitudes @ np.sin(frequencies * t), FOCUS)))
    return fd.solve(eq, ground, DURATION, DURATION / steps, "S4c").psi


def loss(amplitudes, steps=STEPS):
    return 1 - abs(np.vdot(excited, solved(amplitudes, steps)) * GRID.spacing[0]) ** 2


best = example.optimise(ground, excited)
_, gradient = example.loss_and_gradient(GUESS, ground, excited)
directions = np.random.default_rng(0).standard_normal((3, len(GUESS)))
differences = [(loss(GUESS + h) - loss(GUESS - h)) / 2e-5 for h in 1e-5 * directions]
found = {
    "distance": GRID.norm(np.asarray(example.s4c(best, ground)) - solved(best)),
    "gradient's error": np.linalg.norm(directions @ np.asarray(gradient) - differences) / np.linalg.norm(differences),
    "loss before": loss(GUESS),
    "loss after, in shorter steps": loss(best, 4 * STEPS),
}
print(json.dumps(found))
