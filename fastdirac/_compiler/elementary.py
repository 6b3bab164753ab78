"""These elementary functions of traced vectors take doubles, and reduce them before rounding to `precision`."""

import math
from collections.abc import Sequence

import numpy as np

from .._precision import Precision
from .vectors import Complex, Real, if_all_below

NEAR_ZERO = math.pi / 4  # the angles that need no reduction, as most of a short step's do


def cis(angle: Real, precision: Precision, usual: float = NEAR_ZERO) -> Complex:
    """Return cos(angle) + i sin(angle). Angles below `usual` are quickest, and the more so the smaller it is."""

    def near_zero() -> Complex:
        return _cis_near_zero(angle.rounded(precision), precision, usual)

    return if_all_below(angle.call("fabs"), usual, near_zero, lambda: _cis_by_quadrants(angle, precision))


def cos_and_sinc(
    square: Real, precision: Precision, step: Real | None = None, divisor: Real | None = None, usual: float = NEAR_ZERO
) -> tuple[Real, Real]:
    """Return cos(step r) and sin(step r)/r from `square` = r², both divided by `divisor`.

    Multiplying by the divisor's inverse would round with a bias.
    """
    angle_squared = square * (step * step if step else 1.0)

    def over(x: Real) -> Real:
        return x / divisor.rounded(precision) if divisor else x

    def near_zero() -> Complex:
        series, rounded = _cis_series(precision, usual), angle_squared.rounded(precision)
        sinc = _polynomial(series[1::2], rounded) * (step.rounded(precision) if step else 1.0)
        return Complex(over(_polynomial(series[::2], rounded)), over(sinc))

    def anywhere() -> Complex:
        r = square.call("sqrt")
        turn = _cis_by_quadrants(r * (step or 1.0), precision)
        # Where r is 0, sin(step r)/r is only ever multiplied by 0.
        denominator = (r * (divisor or 1.0)).rounded(precision)
        return Complex(over(turn.real), turn.imag / denominator.where_equal(0, 1, denominator))

    both = if_all_below(angle_squared, usual**2, near_zero, anywhere)
    return both.real, both.imag


def _cis_by_quadrants(angle: Real, precision: Precision) -> Complex:
    """Return cos + i sin of any finite angle. The angle is reduced exactly, in turns, so the modulus is 1."""
    turns = Real(angle.builder, (angle * (0.5 / math.pi)).value)
    quarters = Real(angle.builder, ((turns - turns.call("rint")).rounded(precision) * 4.0).value)
    quadrant = quarters.call("rint")
    z = _cis_near_zero(Real(angle.builder, ((quarters - quadrant) * (math.pi / 2)).value), precision)
    size = quadrant.call("fabs")
    sign = size.where_equal(1, quadrant, 1.0 - size)
    return Complex(size.where_equal(1, -z.imag, z.real), size.where_equal(1, z.real, z.imag)) * sign


def _cis_near_zero(x: Real, precision: Precision, reach: float = NEAR_ZERO) -> Complex:
    square, series = x * x, _cis_series(precision, reach)
    return Complex(_polynomial(series[::2], square), x + x * square * _polynomial(series[3::2], square))


def _cis_series(precision: Precision, reach: float) -> list[float]:
    """Return the Taylor coefficients of the cosine at the even indices, and those of the sine at the odd ones."""
    return [each * (-1) ** (power // 2) for power, each in enumerate(_exponential_series(reach, precision))]


def exp(x: Real, precision: Precision) -> Real:
    """Return exp(x). A result beyond the range of normal numbers stays at that end of the range."""
    whole, rest = _reduce_by_log2(x, precision)
    return _polynomial(_exponential_series(math.log(2) / 2, precision), rest) * whole.as_power_of_two(precision)


def mean_exp(x: Real, precision: Precision) -> Real:
    """Return (exp(x) − 1)/x, the mean of the exponential from 0 to x, without the cancellation near 0."""
    whole, rest = _reduce_by_log2(x, precision)
    near_zero = _polynomial(_exponential_series(math.log(2), precision)[1:], rest)
    elsewhere = ((rest * near_zero + 1.0) * whole.as_power_of_two(precision) - 1.0) / x.rounded(precision)
    return whole.where_equal(0, near_zero, elsewhere)


def _reduce_by_log2(x: Real, precision: Precision) -> tuple[Real, Real]:
    """Return the integer `whole` and the small `rest` for which x = whole × log 2 + rest."""
    reach = np.finfo(precision.real).maxexp - 3
    doublings = Real(x.builder, (x * (1 / math.log(2))).value).clipped(-reach, reach)
    whole = doublings.call("rint")
    return whole.rounded(precision), Real(x.builder, ((doublings - whole) * math.log(2)).value).rounded(precision)


def _exponential_series(reach: float, precision: Precision) -> list[float]:
    """Return the coefficients 1/n!, as far as their terms matter for arguments up to `reach`."""
    series = (1 / math.factorial(n) for n in range(20))
    return [coefficient for n, coefficient in enumerate(series) if coefficient * reach**n > precision.round_off / 20]


def _polynomial(coefficients: Sequence[float], x: Real) -> Real:
    """Evaluate a polynomial by Horner's rule. The coefficient of the lowest power comes first."""
    *lower, last_but_one, last = coefficients
    total = x * last + last_but_one
    for coefficient in reversed(lower):
        total = total * x + coefficient
    return total
