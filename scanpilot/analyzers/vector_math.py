"""A logarithm and an exponential in plain arithmetic, good to 12 digits.

A loop that calls the C library's runs one element at a time. With these it runs four or eight at once.
"""

import math

import numpy as np

from scanpilot.jit.kernels import step

LN_2 = math.log(2)
MANTISSA_BITS, EXPONENT_BIAS = 52, 1023
ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Beyond this, the result would not be a normal number.
GREATEST_EXPONENT = 700.0
# Highest power first: of log((1 + s) / (1 - s)) / s in s squared, and of exp(r) in r.
LOG_SERIES = tuple(2 / (2 * power + 1) for power in range(7, -1, -1))
EXP_SERIES = tuple(1 / math.factorial(power) for power in range(10, -1, -1))


@step
def log(x: float) -> float:
    """Return the logarithm of a positive, normal number."""
    bits = np.float64(x).view(np.int64)
    power_of_2 = (bits - ROOT_HALF_BITS) >> MANTISSA_BITS
    near_1 = np.int64(bits - (power_of_2 << MANTISSA_BITS)).view(np.float64)
    ratio = (near_1 - 1) / (near_1 + 1)
    series = 0.0
    for coefficient in LOG_SERIES:
        series = series * (ratio * ratio) + coefficient
    return float(LN_2 * np.int32(power_of_2) + ratio * series)


@step
def exp(x: float) -> float:
    x = min(max(x, -GREATEST_EXPONENT), GREATEST_EXPONENT)
    power_of_2 = np.rint(x / LN_2)
    rest = x - power_of_2 * LN_2
    series = 0.0
    for coefficient in EXP_SERIES:
        series = series * rest + coefficient
    scale = np.int64((np.int64(np.int32(power_of_2)) + EXPONENT_BIAS) << MANTISSA_BITS).view(np.float64)
    return float(series * scale)
