"""Whatever arrives, nothing raises, nothing non-finite comes out, and a radar's stamps only go back at a reset."""

import warnings
from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from creve_ros import Config
from creve_ros.config import METHODS
from creve_ros.messages.definitions import header, make
from creve_ros.messages.incoming import Kind
from creve_ros.pipeline.outputs import ScanOutput
from creve_ros.pipeline.pipeline import Pipeline
from creve_ros.pipeline.records import ImuRecord, TriggerRecord
from creve_ros.pipeline.stamps import SECOND
from creve_ros.simulator.messages import EPOCH, cloud_message, messages_of
from creve_ros.simulator.scenario import Scenario

SCENARIO = Scenario(duration=1.5, moves_from=-10, imu_rate=50)
CLEAN = list(messages_of(SCENARIO))
numbers = st.one_of(st.floats(-20, 20, width=32), st.floats(width=32), st.sampled_from([0.0, 1.0, 999.0]))
stamps = st.one_of(
    st.integers(-SECOND, 3 * SECOND).map(lambda offset: EPOCH + offset), st.integers(-SECOND, 2**31 * SECOND - 1)
)
names = st.sampled_from(["x", "y", "z", "doppler", "velocity", "snr", "v", "h", "s", ""])
small = st.integers(0, 40)
fields = st.builds(make, st.just("sensor_msgs/PointField"), names, small, st.integers(0, 9), st.integers(0, 2))


@st.composite
def clouds(draw):
    rows = draw(st.lists(st.tuples(numbers, numbers, numbers, numbers), max_size=12)) * draw(
        st.sampled_from([1, 1, 60])
    )
    table = np.array(rows).reshape(-1, 4)
    message = cloud_message(draw(stamps), table[:, :3], table[:, 3])
    damage = {
        "fields": st.lists(fields, max_size=7).map(lambda extra: extra + message.fields[: len(extra)]),
        "data": st.binary(max_size=400).map(lambda data: np.frombuffer(data, np.uint8)),
        "header": st.builds(header, stamps, st.text(max_size=4)),
        "is_bigendian": st.booleans(),
        **dict.fromkeys(("height", "width", "point_step", "row_step"), small | st.just(2**32 - 1)),
    }
    return replace(message, **draw(st.fixed_dictionaries({}, optional=damage) | st.just({})))


imu_bursts = st.builds(
    lambda stamp, values, count, step: [ImuRecord(0, stamp + k * step, values) for k in range(count)],
    stamps,
    st.tuples(*[numbers] * 6),
    st.integers(1, 6),
    st.sampled_from([0, 1, 5_000_000, -5_000_000]),
)


@settings(max_examples=150)
@given(
    method=st.sampled_from(METHODS) | st.just("creve"),
    max_doppler=st.sampled_from([0, 0, 1.0]),
    intruders=st.lists(st.tuples(st.integers(0, len(CLEAN) - 1), clouds() | imu_bursts | stamps), max_size=12),
)
def test_arbitrary_messages_among_good_ones(method, max_doppler, intruders):
    outputs = []
    config = Config.from_parameters({**SCENARIO.parameters(), "method": method, "radar.max_doppler": max_doppler})
    pipeline = Pipeline(config, lambda output: isinstance(output, ScanOutput) and outputs.append(output))
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        for index, good in enumerate(CLEAN):
            for item in (item for at, item in intruders if at == index):
                if isinstance(item, int):
                    pipeline.add(TriggerRecord(good.arrival, item))
                elif isinstance(item, list):
                    for sample in item:
                        pipeline.add(sample._replace(arrival=good.arrival))
                else:
                    pipeline.add(Kind.CLOUD.read(item, good.arrival, ""))
            pipeline.add(good.record())
        pipeline.finish(CLEAN[-1].arrival)

    status = pipeline.status()
    taken = status.radars if method == "creve" else status.radars[:1]  # another frame is another radar
    assert len(outputs) == sum(radar.counts["scans"] for radar in taken)
    assert not status.counts["numerical_failures"]
    for index in range(len(taken)):
        times = [output.stamp for output in outputs if output.radar_index == index]
        assert np.count_nonzero(np.diff(times) < 0) <= status.counts["resets"]
    for output in outputs:
        if (estimate := output.estimate) and estimate.valid:
            assert np.isfinite([estimate.velocity, estimate.fused_velocity]).all()
            for covariance in (estimate.covariance, estimate.fused_covariance):
                np.testing.assert_allclose(covariance, covariance.T, atol=1e-9)
                assert np.linalg.eigvalsh(covariance).min() > 0
        if pose := output.pose:
            entries = [*pose.position.mean.to_array(), *pose.rotation.entries(), *pose.position.covariance.entries()]
            assert np.isfinite(entries).all()
