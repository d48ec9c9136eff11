"""exp and log in double precision, on whole registers. LLVM's own would call C for each lane."""

import functools
import math

from .llvm import Value

_BITS, _BIAS = 52, 1023  # of a double's fraction, and of its exponent
_SHIFTER = 1.5 * 2**_BITS  # added to a number, it leaves the nearest integer in the last bits
_LN2 = float.fromhex("0x1.62e42feep-1"), 1.9082149292705877e-10  # the first has exact multiples


def exp(x: Value) -> Value:
    """2ᵏ·exp(r) with |r| ≤ ln(2)/2, by Taylor's series. It is 0 or ∞ outside the normal range."""
    x = x.maximum(-_BIAS * math.log(2)).minimum((_BIAS + 1) * math.log(2))  # where 2ᵏ is 0 and ∞
    shifted = x.times_plus(1 / math.log(2), _SHIFTER)
    k = shifted - _SHIFTER
    r = k.times_plus(-_LN2[1], k.times_plus(-_LN2[0], x))
    power = ((shifted.reinterpreted() + _BIAS) << _BITS).reinterpreted()
    return power * _polynomial(r, [1 / math.factorial(n) for n in range(14)])


def log(x: Value) -> Value:
    """k·ln(2) + 2·atanh((m − 1)/(m + 1)) for x = 2ᵏ·m > 0, with m between √½ and √2."""
    exponent = (x * math.sqrt(2)).reinterpreted() >> _BITS
    k = (exponent + x.like(_SHIFTER).reinterpreted()).reinterpreted() - (_SHIFTER + _BIAS)
    m = (x.reinterpreted() - ((exponent - _BIAS) << _BITS)).reinterpreted()
    s = (m - 1) / (m + 1)
    return k * math.log(2) + s * _polynomial(s * s, [2 / n for n in range(1, 22, 2)])


def _polynomial(x: Value, coefficients: list[float]) -> Value:
    """Horner's rule; the constant term comes first."""
    highest, *rest = map(x.like, reversed(coefficients))
    return functools.reduce(lambda total, c: total.times_plus(x, c), rest, highest)
