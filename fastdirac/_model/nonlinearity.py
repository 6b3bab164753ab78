"""The public `Cubic`, and what follows from its terms."""

from __future__ import annotations

from dataclasses import asdict, dataclass

from .._fields import Fields
from .._input import checks

Strengths = dict[str, float]  # of ρ², (ψ*α₁ψ)² and (ψ*βψ)² in twice the energy, as `_spinor.self_fields` names them


@dataclass(frozen=True)
class Cubic:
    """The cubic terms of a nonlinear Dirac equation, for `Dirac(nonlinearity=...)`.

    They add  scalar (ψ*βψ) β + density |ψ|² + thirring (|ψ|² − (ψ*α₁ψ) α₁)  to the Hamiltonian. So each strength is
    a real number, in units of an energy over a probability density.

    Parameters
    ----------
    scalar
        The strength of the term that acts as a mass. A negative one gives Soler's model.
    density
        The strength of the term that acts as V.
    thirring
        The strength of Thirring's term, which needs a 1D grid and two components.

    Examples
    --------
    The energy counts half of each term. Here the rest energy 1 gains 3/2.

    >>> eq = fd.Dirac(fd.Grid((0, 1), 16), nonlinearity=fd.Cubic(density=3))
    >>> round(eq.energy([1, 0]), 6)
    2.5
    """

    scalar: float = 0
    density: float = 0
    thirring: float = 0

    def __post_init__(self) -> None:
        vars(self).update({name: checks.real_number(f"Cubic's {name}", value) for name, value in asdict(self).items()})


def require_fitting(cubic: object, ndim: int, components: int) -> None:
    if not isinstance(cubic, Cubic | None):
        raise TypeError(f"nonlinearity must be a Cubic, got {cubic!r}. Write nonlinearity=fd.Cubic(scalar=-1).")
    if cubic and cubic.thirring and (ndim, components) != (1, 2):
        raise ValueError(
            f"Thirring's term needs a 1D grid and two components, got {ndim}D and {components}. Leave it out, or take "
            "scalar= or density=, which work anywhere."
        )


def strengths_of(cubic: Cubic | None) -> Strengths:
    """Return the strengths that are not zero."""
    cubic = cubic or Cubic()
    every = {"density": cubic.density + cubic.thirring, "current": -cubic.thirring, "scalar": cubic.scalar}
    return {name: strength for name, strength in every.items() if strength}


def commute_in(strengths: Strengths, W: Fields) -> bool:
    """Tell whether the cubic terms commute with each other and with these fields, at each point."""
    along_alpha = "current" in strengths or any(name != "mass" for name in W.couplings)
    along_beta = "scalar" in strengths or "mass" in W.couplings
    return not ((along_alpha and along_beta) or crosses_the_current(strengths, W)) or strengths.keys() <= {"density"}


def crosses_the_current(strengths: Strengths, W: Fields) -> bool:
    """Tell whether Thirring's term, which lies along α₁, meets an A along α₂."""
    return "current" in strengths and "A2" in W.couplings
