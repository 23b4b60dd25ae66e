"""How one layer transmits and emits, written without calls or branches so that loops around it vectorise.

The source function is quadratic in optical depth: it takes the Planck values at the two ends of the path,
and its mean is the absorber-weighted mean. That is exact for an isothermal layer and in the thin limit.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ciagen.common.jit.kernel import kernel

# Reassociation stays off: it would undo the split of ln 2 below.
FUSED = {"contract"}
# For kernels that allocate nothing: without reference counts a slice is free.
LOOPS: dict[str, Any] = {"fastmath": FUSED, "_nrt": False}

_LN2_HIGH = float(np.float32(math.log(2)))
_LN2_LOW = math.log(2) - _LN2_HIGH
_EXPONENT_IN_LOW_BITS = 2.0**52 + 1023
_EXP = tuple(1 / math.factorial(n) for n in range(12))

_THIN = 0.03  # below this optical depth the closed forms lose digits, and five terms of a series do not
_RAMP = tuple((-1) ** n / math.factorial(n + 2) for n in range(5))
_ARCH = tuple((-1) ** n / (math.factorial(n) * (n + 2) * (n + 3)) for n in range(6))
_ARCH_SLOPE = tuple(n * _ARCH[n] for n in range(1, 6))


@intrinsic
def _low_bits_as_exponent(_typing: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(64))
        return builder.bitcast(builder.shl(bits, ir.IntType(64)(52)), ir.DoubleType())

    return types.float64(types.float64), generate


@kernel(forceinline=True, fastmath=FUSED)
def exp(x: float) -> float:
    """The exponential to 1e-13, saturating at exp(+-200). The C library's is a call, which stops vectors."""
    x = min(max(x, -200.0), 200.0)
    twos = np.rint(x * (1 / math.log(2)))
    r = x - twos * _LN2_HIGH - twos * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = _EXP[0] + _EXP[1] * r + (_EXP[2] + _EXP[3] * r) * r2
    middle = _EXP[4] + _EXP[5] * r + (_EXP[6] + _EXP[7] * r) * r2
    high = _EXP[8] + _EXP[9] * r + (_EXP[10] + _EXP[11] * r) * r2
    return (low + (middle + high * r4) * r4) * _low_bits_as_exponent(twos + _EXPONENT_IN_LOW_BITS)


@kernel(forceinline=True, fastmath=FUSED)
def _quartic(c: tuple[float, ...], x: float) -> float:
    return c[0] + x * (c[1] + x * (c[2] + x * (c[3] + x * c[4])))


@kernel(forceinline=True, fastmath=FUSED)
def response(depth: float) -> tuple[float, float, float, float, float, float]:
    """A layer's transmission; the emissivities of its near and far ends; ``arch``; and two derivatives.

    ``arch`` is the integral of u (1 - u) exp(-depth u) over 0-1. The derivatives, with respect to depth,
    are those of the near emissivity and of ``arch``.
    """
    thin = abs(depth) < _THIN
    transmission = exp(-depth)
    inverse = 1 / depth
    mean = (1 - transmission) * inverse
    ramp_series, ramp_closed = _quartic(_RAMP, depth), (1 - mean) * inverse
    arch_series, arch_closed = _quartic(_ARCH, depth), (1 + transmission - 2 * mean) * inverse * inverse
    ramp = ramp_series if thin else ramp_closed
    arch = arch_series if thin else arch_closed
    near = depth * ramp
    near_slope = 1 - near - ramp
    slope_series = _quartic(_ARCH_SLOPE, depth)
    slope_closed = (2 * near_slope - transmission - 2 * depth * arch) * inverse * inverse
    arch_slope = slope_series if thin else slope_closed
    return transmission, near, depth * near_slope, arch, near_slope, arch_slope
