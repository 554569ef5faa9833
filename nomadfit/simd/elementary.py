"""Elementary functions of lanes, to about 1e-12 or better.

The C library works on one number at a time, so these are series after a range reduction.
"""

from collections.abc import Sequence
from functools import cache
from math import factorial, pi
from math import log as scalar_log
from typing import Any

import numpy as np

from nomadfit.simd.lanes import (
    INTEGERS,
    VECTOR,
    WIDTH,
    Lanes,
    Real,
    builder,
    call,
    clip,
    magnitude,
    maximum,
    minimum,
    vector,
    where,
)

_LN2 = scalar_log(2.0)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
# Taylor's coefficients, in the square of the argument
_SINC = tuple((-1) ** n / factorial(2 * n + 1) for n in range(16))
_SINC_SLOPE = tuple(2 * n * coefficient for n, coefficient in enumerate(_SINC))[1:]
_COSINE = tuple((-1) ** n / factorial(2 * n) for n in range(16))
_ATAN = tuple((-1) ** n / (2 * n + 1) for n in range(20))
_TWICE_ATANH = tuple(2 / (2 * n + 1) for n in range(12))


def polynomial(x: Real, coefficients: Sequence[float]) -> Real:
    """Even and odd terms are summed apart, which halves the chain of dependent operations."""
    square = x * x
    even: Real = 0.0
    odd: Real = 0.0
    for coefficient in reversed(coefficients[0::2]):
        even = even * square + coefficient
    for coefficient in reversed(coefficients[1::2]):
        odd = odd * square + coefficient
    return even + odd * x


@cache
def _economised(taylor: tuple[float, ...], reach: float, terms: int) -> list[float]:
    """Fewer terms that do as well for arguments up to `reach`, and stay exact at zero."""
    from numpy.polynomial import Chebyshev, Polynomial

    rest: Any = Polynomial(taylor[1:]).convert(kind=Chebyshev, domain=[0.0, reach**2])
    return [taylor[0], *rest.truncate(terms - 1).convert(kind=Polynomial).coef.tolist()]


def _series(x: Real, taylor: tuple[float, ...], reach: float, terms: int) -> Real:
    return polynomial(x * x, _economised(taylor, reach, terms))


def sqrt(x: Real) -> Real:
    return call("sqrt", x) if isinstance(x, Lanes) else np.sqrt(x)


def nearest_integer(x: Real) -> Real:
    return call("rint", x) if isinstance(x, Lanes) else np.rint(x)


def sinc(x: Real) -> tuple[Real, Real]:
    """sin(x) / x and its derivative, for |x| up to pi."""
    return _series(x, _SINC, pi, 9), x * _series(x, _SINC_SLOPE, pi, 8)


def sin_cos(x: Real) -> tuple[Real, Real]:
    half_turns = nearest_integer(x / pi)
    rest = x - half_turns * pi
    sign = 1.0 - 2.0 * magnitude(half_turns - 2.0 * nearest_integer(0.5 * half_turns))
    return sign * rest * _series(rest, _SINC, pi / 2, 7), sign * _series(rest, _COSINE, pi / 2, 8)


def atan2(y: Real, x: Real) -> Real:
    small, large = (
        minimum(magnitude(x), magnitude(y)),
        maximum(maximum(magnitude(x), magnitude(y)), 1e-300),
    )
    folded = small > 0.41421356 * large  # beyond pi/8, measure the angle from pi/4
    tangent = where(folded, small - large, small) / where(folded, small + large, large)
    angle = tangent * _series(tangent, _ATAN, 0.4143, 9)
    angle = angle + where(folded, pi / 4, 0.0)
    angle = where(magnitude(y) > magnitude(x), pi / 2 - angle, angle)
    angle = where(x < 0.0, pi - angle, angle)
    return where(y < 0.0, -angle, angle)


def log(x: Real) -> Real:
    """For positive, finite x."""
    if not isinstance(x, Lanes):
        return np.log(x)
    emit = builder()
    # With x = 2^n m and m within a factor sqrt(2) of one, ln m = 2 atanh((m - 1) / (m + 1)).
    biased = emit.lshr(emit.bitcast(vector(x * 2**0.5), INTEGERS), _integers(_MANTISSA_BITS))
    exponent = emit.sub(biased, _integers(_EXPONENT_BIAS))
    bits = emit.sub(emit.bitcast(x.value, INTEGERS), emit.shl(exponent, _integers(_MANTISSA_BITS)))
    mantissa = Lanes(emit.bitcast(bits, VECTOR))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = _series(ratio, _TWICE_ATANH, 0.1716, 6)
    return Lanes(emit.sitofp(exponent, VECTOR)) * _LN2 + ratio * series


def exp(x: Real) -> Real:
    """Saturates at exp(-700) and exp(700)."""
    if not isinstance(x, Lanes):
        return np.exp(x)
    emit = builder()
    x = clip(x, 700.0)
    exponent = nearest_integer(x / _LN2)
    # Adding 2^52 leaves the biased exponent in the lowest bits, from where it is shifted up.
    low = emit.bitcast(vector(exponent + (2.0**_MANTISSA_BITS + _EXPONENT_BIAS)), INTEGERS)
    power = Lanes(emit.bitcast(emit.shl(low, _integers(_MANTISSA_BITS)), VECTOR))
    return power * polynomial(x - exponent * _LN2, [1 / factorial(n) for n in range(12)])


def normal_cdf(x: Real) -> Real:
    """To 1e-7 only: Abramowitz and Stegun's formula 26.2.17."""
    t = 1.0 / (1.0 + 0.2316419 * magnitude(x))
    series = polynomial(t, (0.319381530, -0.356563782, 1.781477937, -1.821255978, 1.330274429))
    tail = exp(-0.5 * minimum(x * x, 100.0)) * t * series / (2 * pi) ** 0.5
    return where(x < 0.0, tail, 1.0 - tail)


def _integers(number: int) -> Any:
    return INTEGERS([number] * WIDTH)
