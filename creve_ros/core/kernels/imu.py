"""Reading and integrating IMU samples: a flat array with seven numbers a sample, its time and then its six values."""

import math

from creve_ros.core.kernels import Array

_SMALL = 0.01  # squared rad below which two terms of a series are as good as a sine


def _cross(a: float, b: float, c: float, x: float, y: float, z: float) -> tuple[float, float, float]:
    return b * z - c * y, c * x - a * z, a * y - b * x


def _rodrigues(squared: float) -> tuple[float, float, float]:
    """The coefficients of a rotation's matrix and of its integral, from the squared angle."""
    if squared < _SMALL:
        return 1 - squared / 6, 0.5 - squared / 24, 1 / 6.0
    angle = math.sqrt(squared)
    return math.sin(angle) / angle, (1 - math.cos(angle)) / squared, (1 - math.sin(angle) / angle) / squared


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


def resample(samples: Array, start: float, period: float, table: Array) -> None:
    """Fill each row of `table` with a sample: the mean over one period, at its middle."""
    for row in range(table.shape[0]):
        table[row, 0] = start + (row + 0.5) * period
        mean(samples, start + row * period, start + (row + 1) * period, table[row, 1:])


def integrate(samples: Array, start: float, end: float, bias: Array, motion: Array) -> None:
    """Fill the first three rows of `motion` with the rotation from the final axes into the first, and its fourth with
    the specific force integrated in the first. `end` may be before `start`.
    """
    for row in range(4):
        for column in range(3):
            motion[row, column] = 1.0 if row == column else 0.0
    _extend(samples, start, end, bias, motion)


def follow(samples: Array, times: Array, bias: Array, whole: bool, motions: Array) -> None:
    """`integrate` up to each of the `times`: from the one before, or with `whole` from the first."""
    for k in range(times.shape[0]):
        if whole and k:
            motions[k, :, :] = motions[k - 1, :, :]
            _extend(samples, times[k - 1], times[k], bias, motions[k])
        else:
            integrate(samples, times[max(k - 1, 0)], times[k], bias, motions[k])


def _extend(samples: Array, start: float, end: float, bias: Array, motion: Array) -> None:
    """Each interval turns at its mean rate, by Rodrigues' formula."""
    first, last, time = following(samples, start), following(samples, end), start
    for done in range(max(last - first, first - last) + 1):
        i = first + done if last > first else first - done
        until = end if i == last else samples[7 * i] if last > first else samples[7 * i - 7]
        middle_time, step = (time + until) / 2, until - time
        low, high = 7 * max(i - 1, 0), 7 * min(i, len(samples) // 7 - 1)
        late = step * (middle_time - samples[low]) / (samples[high] - samples[low]) if high > low else 0.0
        early = step - late
        ax = samples[low + 1] * early + samples[high + 1] * late - bias[0] * step
        ay = samples[low + 2] * early + samples[high + 2] * late - bias[1] * step
        az = samples[low + 3] * early + samples[high + 3] * late - bias[2] * step
        wx = samples[low + 4] * early + samples[high + 4] * late - bias[3] * step
        wy = samples[low + 5] * early + samples[high + 5] * late - bias[4] * step
        wz = samples[low + 6] * early + samples[high + 6] * late - bias[5] * step
        a, b, c = _cross(wx, wy, wz, ax, ay, az)
        d, e, f = _cross(wx, wy, wz, a, b, c)
        shrink, half, sixth = _rodrigues(wx * wx + wy * wy + wz * wz)
        ax, ay, az = ax + a * half + d * sixth, ay + b * half + e * sixth, az + c * half + f * sixth
        for row in range(3):
            x, y, z = motion[row, 0], motion[row, 1], motion[row, 2]
            motion[3, row] += x * ax + y * ay + z * az
            a, b, c = _cross(x, y, z, wx, wy, wz)
            d, e, f = _cross(a, b, c, wx, wy, wz)
            motion[row, 0] = x + a * shrink + d * half
            motion[row, 1] = y + b * shrink + e * half
            motion[row, 2] = z + c * shrink + f * half
        time = until
