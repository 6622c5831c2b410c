"""The passes over a whole cloud, however large: the gate on range, and the final split into static and moving."""

import math

from creve_ros.core.kernels import Array

_MAX_DOPPLER = 1000.0  # m/s: beyond this a value is garbage


def admit(
    points: Array,
    doppler: Array,
    scale: float,
    factor: float,
    near: float,
    far: float,
    used: Array,
    table: Array,
    sums: Array,
) -> int:
    """Fill a column of `table` with the ray, range and closing speed of each point that passes, and count them.

    `scale` gives metres, and `factor` the closing speed. The rays are added to the first row of `sums`, and the second
    keeps their greatest components. NaN fails every comparison.
    """
    count, reach, most = 0, far / scale, _MAX_DOPPLER / math.fabs(factor)
    a, b, c, d, e, f = 0.0, 0.0, 0.0, sums[1, 0], sums[1, 1], sums[1, 2]
    for i in range(doppler.shape[0]):
        x, y, z, used[i] = points[i, 0], points[i, 1], points[i, 2], 0
        if math.fabs(x) <= reach and math.fabs(y) <= reach and math.fabs(z) <= reach:
            length = math.sqrt(x * x + y * y + z * z)
            if near <= length * scale <= far and math.fabs(doppler[i]) < most:
                unit = 1 / length
                x, y, z, used[i] = x * unit, y * unit, z * unit, 1
                table[0, count], table[1, count], table[2, count] = x, y, z
                table[3, count], table[4, count] = length * scale, doppler[i] * factor
                a, b, c, count = a + x, b + y, c + z, count + 1
                d, e, f = max(d, math.fabs(x)), max(e, math.fabs(y)), max(f, math.fabs(z))
    sums[0, 0], sums[0, 1], sums[0, 2] = sums[0, 0] + a, sums[0, 1] + b, sums[0, 2] + c
    sums[1, 0], sums[1, 1], sums[1, 2] = d, e, f
    return count


def agreeing(
    rays: Array, closing: Array, noise: Array, period: float, velocity: Array, gate: float, static: Array
) -> None:
    """Mark the points that lie within so many sigmas of this velocity. `noise` is as in `points`."""
    x, y, z, floor, p, q, r = velocity[0], velocity[1], velocity[2], noise[0], noise[1], noise[2], noise[3]
    for i in range(closing.shape[0]):
        u, v, w = rays[0, i], rays[1, i], rays[2, i]
        along = u * x + v * y + w * z
        a, b, c, residual = x - along * u, y - along * v, z - along * w, closing[i] - along
        if period:
            residual -= period * math.floor(residual / period + 0.5)
        static[i] = residual * residual < gate * gate * (floor + p * a * a + q * b * b + r * c * c)
