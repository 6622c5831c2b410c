"""Reading and integrating IMU samples: a flat array with seven numbers a sample, its time and then its six values."""

from creve_ros.core.kernels import Array, algebra


def following(samples: Array, time: float) -> int:
    """The index of the first sample after this time."""
    low, high = 0, len(samples) // 7
    while low < high:
        middle = (low + high) // 2
        if samples[7 * middle] > time:
            high = middle
        else:
            low = middle + 1
    return low


def longest_gap(samples: Array, start: float, end: float) -> float:
    """Between the samples that cover this time."""
    longest = 0.0
    for i in range(max(following(samples, start), 1), len(samples) // 7):
        if samples[7 * i - 7] >= end:
            break
        longest = max(longest, samples[7 * i] - samples[7 * i - 7])
    return longest


def _value(samples: Array, index: int, time: float, k: int) -> float:
    """Value k at a time just before sample `index`. Outside the samples, the nearest one's."""
    if index <= 0 or 7 * index >= len(samples):
        return samples[7 * max(index - 1, 0) + k + 1]
    share = (time - samples[7 * index - 7]) / (samples[7 * index] - samples[7 * index - 7])
    return samples[7 * index + k - 6] + share * (samples[7 * index + k + 1] - samples[7 * index + k - 6])


def read(samples: Array, time: float, values: Array) -> None:
    index = following(samples, time)
    for k in range(6):
        values[k] = _value(samples, index, time, k)


def mean(samples: Array, start: float, end: float, values: Array) -> None:
    """Fill in the trapezoid means from `start` to `end`."""
    first, last = following(samples, start), following(samples, end)
    for k in range(6):
        time, before, total = start, _value(samples, first, start, k), 0.0
        for i in range(first, last):
            total += (before + samples[7 * i + k + 1]) * (samples[7 * i] - time)
            time, before = samples[7 * i], samples[7 * i + k + 1]
        total += (before + _value(samples, last, end, k)) * (end - time)
        values[k] = total / (2 * (end - start)) if end > start else before


def vibration(samples: Array, start: float, end: float, densities: Array) -> None:
    """Fill in squared noise densities, if there are enough samples.

    Second differences hold six times the variance of white noise, and next to nothing of the motion.
    """
    first, last = following(samples, start), following(samples, end)
    if last - first < 3:
        return
    for k in range(6):
        total = 0.0
        for i in range(first + 1, last - 1):
            bend = samples[7 * i + k - 6] - 2 * samples[7 * i + k + 1] + samples[7 * i + k + 8]
            total += bend * bend
        densities[k] = total / (6 * (last - first - 2)) * (end - start) / (last - first)


def integrate(samples: Array, start: float, end: float, bias: Array, motion: Array) -> None:
    """Fill the first three rows of `motion` with the rotation from the final axes into the first, and its fourth with
    the specific force integrated in the first. Each interval's exponential is summed to the third order.
    """
    for row in range(4):
        for column in range(3):
            motion[row, column] = 1.0 if row == column else 0.0
    first, last, time = following(samples, start), following(samples, end), start
    for i in range(first, last + 1):
        until = samples[7 * i] if i < last else end
        middle_time, step = (time + until) / 2, until - time
        ax = (_value(samples, i, middle_time, 0) - bias[0]) * step
        ay = (_value(samples, i, middle_time, 1) - bias[1]) * step
        az = (_value(samples, i, middle_time, 2) - bias[2]) * step
        wx = (_value(samples, i, middle_time, 3) - bias[3]) * step
        wy = (_value(samples, i, middle_time, 4) - bias[4]) * step
        wz = (_value(samples, i, middle_time, 5) - bias[5]) * step
        a, b, c = algebra.cross(wx, wy, wz, ax, ay, az)
        d, e, f = algebra.cross(wx, wy, wz, a, b, c)
        ax, ay, az = ax + a / 2 + d / 6, ay + b / 2 + e / 6, az + c / 2 + f / 6
        shrink = 1 - (wx * wx + wy * wy + wz * wz) / 6
        for row in range(3):
            x, y, z = motion[row, 0], motion[row, 1], motion[row, 2]
            motion[3, row] += x * ax + y * ay + z * az
            a, b, c = algebra.cross(x, y, z, wx, wy, wz)
            d, e, f = algebra.cross(a, b, c, wx, wy, wz)
            motion[row, 0] = x + a * shrink + d / 2
            motion[row, 1] = y + b * shrink + e / 2
            motion[row, 2] = z + c * shrink + f / 2
        time = until
