"""Stamps from the chip's clock."""

import numpy as np
import pytest

from creve_ros.ti.clock import WRAP, ChipClock, HostClock
from creve_ros.ti.packets import Frame, PacketParser
from support import recording

PERIOD, EXPOSURE = 0.1, 0.02


def frames(numbers, drift=0.0, seed=0):
    """Each with the true middle of its exposure. They arrive 0.3 ms late, and now and then far later."""
    rng = np.random.default_rng(seed)
    for number in numbers:
        end, processing = 5.0 + number * PERIOD, rng.uniform(0.002, 0.02)
        late = 0.0003 + rng.exponential(0.0005) + 0.05 * (number % 9 == 8)
        cycles, arrival = round((end + processing) * 200e6) % 2**32, 1000 + (end + processing) * (1 + drift) + late
        yield Frame(number, cycles, processing, np.empty((0, 4)), None, 128, arrival), 1000 + end * (1 + drift) - 0.01


def errors(stream):
    clock = HostClock(PERIOD, EXPOSURE)
    return np.array([clock.middle_of_exposure(frame) - true for frame, true in stream])


@pytest.mark.parametrize("drift", [-200e-6, 0.0, 200e-6])
def test_drift_wraps_and_late_reads_do_not_show_in_the_stamps(drift):
    found = errors(frames(range(1, 3000), drift))
    assert np.abs(found).max() < 0.002
    assert found[10:].std() < 0.0003


def test_a_gap_of_several_wraps_is_bridged():
    assert np.abs(errors(frames([*range(1, 50), *range(800, 850)]))).max() < 0.002


@pytest.mark.parametrize("field", ["cycles", "number"])
@pytest.mark.parametrize("bit", [0, 3, 12, 20, 23, 26, 31])
def test_one_damaged_header_spoils_no_other_stamp(field, bit):
    stream = list(frames(range(1, 100)))
    frame, true = stream[50]
    stream[50] = frame._replace(**{field: getattr(frame, field) ^ 1 << bit}), true
    assert np.abs(np.delete(errors(stream), 50)).max() < 0.002


def test_a_real_capture_is_periodic_across_its_wraps_and_follows_its_arrivals():
    folder = recording("ti_uart") / "aop_quiet"
    real, chip = PacketParser().feed((folder / "capture.dat").read_bytes()), ChipClock()
    times = [chip.end_of_exposure(frame) for frame in real]
    assert times[-1] - times[0] > 4 * WRAP
    assert np.diff(times) == pytest.approx(PERIOD, abs=1e-5)
    arrivals, host = np.loadtxt(folder / "arrivals.csv", delimiter=",", skiprows=1)[:, 1], HostClock(PERIOD, EXPOSURE)
    stamps = [host.middle_of_exposure(frame._replace(arrival=at)) for frame, at in zip(real, arrivals)]
    assert np.diff(stamps) == pytest.approx(PERIOD, abs=5e-4)
