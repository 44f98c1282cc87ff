"""The logistic gate and the wave, written so that they vectorise."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ..arrays import Array
from ..jit import inner, use_widest_vectors

_LOG2_E = 1.4426950408889634
_SATURATION = 100.0  # a gate is within 2**-100 of 0 or 1 from here on; products stay normal

# The Padé approximant of degree 4 to 2**r on [-1/2, 1/2] is (even + odd) / (even - odd), with a
# relative error of 3e-12. These are the coefficients of both in r**2, highest power first.
_EVEN = (180 * _LOG2_E**2, 1680 * _LOG2_E**4)  # after a leading 1
_ODD = (20 * _LOG2_E, 840 * _LOG2_E**3)

# Chebyshev interpolant of cos(2 pi r) in r**2, on [0, 1/4], highest power first; error 1e-12.
_COSINE = tuple(
    np.polynomial.Chebyshev.interpolate(lambda s: np.cos(2 * np.pi * np.sqrt(s)), 8, (0, 0.25))
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
)


@intrinsic
def _power_of_two(_context: Any, _exponent: Any) -> Any:
    """``2.0**exponent`` for a whole-valued float, by writing the exponent's bits."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        integer = context.get_value_type(numba.int64)
        # Adding 2**52 leaves the biased exponent in the low bits of the mantissa.
        shifted = builder.fadd(arguments[0], arguments[0].type(2.0**52 + 1023))
        bits = builder.shl(builder.bitcast(shifted, integer), integer(52))
        return builder.bitcast(bits, arguments[0].type)

    return numba.float64(numba.float64), generate


@intrinsic
def _clip(_context: Any, _value: Any, _bound: Any) -> Any:
    """To between `-bound` and `bound`, in two instructions."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        value, bound = arguments
        for name, limit in (("llvm.minnum", bound), ("llvm.maxnum", builder.fneg(bound))):
            kind = ir.FunctionType(value.type, [value.type] * 2)
            function = builder.module.declare_intrinsic(name, [value.type], kind)
            value = builder.call(function, [value, limit], fastmath=("nnan", "nsz"))
        return value

    return numba.float64(numba.float64, numba.float64), generate


@inner
def apply_logistic(x: Array, cut: float, bandwidth: float, reach: Array, left: Array) -> None:
    """Set ``left = reach / (1 + exp((x - cut) / bandwidth))``, a step at bandwidth 0."""
    use_widest_vectors()
    if abs(bandwidth) < 1e-300:  # its inverse would overflow. A negative one turns the gate
        for row in range(len(left)):
            left[row] = reach[row] if x[row] <= cut else 0.0
        return
    steepness = _LOG2_E / bandwidth
    for row in range(len(left)):
        power = _clip((x[row] - cut) * steepness, _SATURATION)
        whole = np.rint(power)
        r = power - whole
        even, odd = (r * r + _EVEN[0]) * (r * r) + _EVEN[1], (_ODD[0] * (r * r) + _ODD[1]) * r
        left[row] = reach[row] * (even - odd) / (even - odd + (even + odd) * _power_of_two(whole))


@inner
def apply_wave(t: Array, frequency: float, phase: float, reach: Array, left: Array) -> None:
    use_widest_vectors()
    c8, c7, c6, c5, c4, c3, c2, c1, c0 = _COSINE
    for row in range(len(left)):
        turns = frequency * (t[row] - 0.5) + phase
        r = turns - np.rint(turns)
        r *= r
        series = ((((((c8 * r + c7) * r + c6) * r + c5) * r + c4) * r + c3) * r + c2) * r + c1
        left[row] = reach[row] * (series * r + c0)


@inner
def apply_gate(x: Array, split: Array, bandwidth: float, reach: Array, left: Array) -> None:
    """Set `left` to the part of `reach` that the NODE `split` sends left, given its column `x`."""
    if split.frequency > 0.0:
        apply_wave(x, split.frequency, split.cut, reach, left)
    else:
        apply_logistic(x, split.cut, bandwidth, reach, left)
