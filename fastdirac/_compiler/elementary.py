"""Elementary functions of traced vectors. They take doubles, and reduce them before rounding to `precision`."""

import math
from collections.abc import Sequence

import numpy as np

from .._precision import Precision
from .vectors import Complex, Real


def cis(angle: Real, precision: Precision) -> Complex:
    """cos + i sin. The angle is reduced in turns, exactly, so the modulus is 1 for any finite angle."""
    turns = Real(angle.builder, (angle * (0.5 / math.pi)).value)
    quarters = Real(angle.builder, ((turns - turns.call("rint")).rounded(precision) * 4.0).value)
    quadrant = quarters.call("rint")
    x = Real(angle.builder, ((quarters - quadrant) * (math.pi / 2)).value)
    square, series = x * x, _exponential_series(math.pi / 4, precision)
    signed = [coefficient * (-1) ** (power // 2) for power, coefficient in enumerate(series)]
    cos = _polynomial(signed[::2], square)
    sin = x + x * square * _polynomial(signed[3::2], square)
    odd = quadrant.call("fabs")
    sign = 1.0 - odd  # of an even quadrant; an odd one is its own sign
    return Complex(odd.where_equal(1, -(quadrant * sin), sign * cos), odd.where_equal(1, quadrant * cos, sign * sin))


def exp(x: Real, precision: Precision) -> Real:
    """Beyond the range of normal numbers, the result stays at that end of the range."""
    reach = np.finfo(precision.real).maxexp - 3
    doublings = Real(x.builder, (x * (1 / math.log(2))).value).clipped(-reach, reach)
    whole = doublings.call("rint")
    rest = Real(x.builder, ((doublings - whole) * math.log(2)).value).rounded(precision)
    power_of_two = whole.rounded(precision).as_power_of_two(precision)
    return _polynomial(_exponential_series(math.log(2) / 2, precision), rest) * power_of_two


def _exponential_series(reach: float, precision: Precision) -> list[float]:
    """1/n!, as far as the terms count for arguments up to `reach`."""
    series = (1 / math.factorial(n) for n in range(20))
    return [coefficient for n, coefficient in enumerate(series) if coefficient * reach**n > precision.round_off / 20]


def _polynomial(coefficients: Sequence[float], x: Real) -> Real:
    """The lowest power comes first."""
    *lower, last_but_one, last = coefficients
    total = x * last + last_but_one
    for coefficient in reversed(lower):
        total = total * x + coefficient
    return total
