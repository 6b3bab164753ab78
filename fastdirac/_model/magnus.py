"""The numbers of a Magnus step. docs/method.md explains them.

θ = 2Mτ/δ is the *rest phase*, by which a step of length τ turns the two signs of the energy against each other.
"""

import math

import numpy as np

from .model import Model

NODES = (0.5 - math.sqrt(3) / 6, 0.5, 0.5 + math.sqrt(3) / 6)  # Gauss's two, and the middle for the kicks
_W = 0.5 + math.sqrt(3) / 3
# Each of these weighs the fields at the nodes.
HALVES = np.array([[_W, 0, 1 - _W], [1 - _W, 0, _W]])
DIFFERENCE = np.array([-1.0, 0, 1])
SLOPES = np.array([[0, 1, 0], [0, 1, 2]]) @ np.linalg.inv(np.vander(NODES, increasing=True))  # τ∂ₜ at the two ends
DAMPINGS = (1 / 6, 2 / 3, 1 / 6)  # an absorber's shares before, between and after the halves

CLEAR = 0.9  # the least |sin(θ/2)| of a step that is clear of resonance
SHORT = 0.1  # below this θ the formulas cancel, and their series serve
STEEPEST = 20.0  # a cotangent: at a resonance the formulas fail, and must not make matters worse


def gap_frequency(model: Model) -> float:
    """Return M/δ, with any uniform mass profile. It is 0 for an equation whose Magnus steps are exact."""
    if model.suits_chebyshev:
        return 0.0
    low, high = model.grid.extremes(model.fields.static_part("mass"))
    return model.free.mass_energy(high if low == high else 0.0) / model.delta


def is_resonant(phase: float) -> bool:
    """Tell whether the errors of steps with this rest phase add up, where they should cancel."""
    return abs(phase) > math.pi and abs(math.sin(phase / 2)) <= CLEAR


def clear_below(phase: float) -> float:
    """Return the greatest phase below this resonant one at which the resonance ends."""
    return 2 * math.pi * round(phase / (2 * math.pi)) - 2 * math.asin(CLEAR)


def correction_weight(phase: float) -> float:
    """Return φ(θ). The mass energy of both halves gains −φ |ΔA|²/(24 M)."""
    if abs(phase) < SHORT:
        return -(phase**2) / 120 - phase**4 / 6720
    return 1 + (2 * _cotangent(phase / 2) + 8 * _cotangent(phase / 4)) / phase - 36 / phase**2


def kick_weight(phase: float) -> float:
    """Return κ(θ). A step begins with exp(iκτ² ∂ₜA·α/δ), and ends with its inverse."""
    if abs(phase) < SHORT:
        return phase**2 / 2880 + phase**4 / 96768
    return (2 * _cotangent(phase / 4) - _cotangent(phase / 2)) / (6 * phase) - 1 / phase**2


def _cotangent(angle: float) -> float:
    cotangent = 1 / math.tan(angle)
    return cotangent if abs(angle) < 1 else max(-STEEPEST, min(STEEPEST, cotangent))
