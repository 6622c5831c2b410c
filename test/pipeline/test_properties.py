"""Whatever arrives, nothing raises, nothing non-finite comes out, and a radar's stamps only go back at a reset."""

import warnings
from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from creve_ros import Config
from creve_ros.config import METHODS
from creve_ros.offline.message_types import header, make
from creve_ros.offline.records import Kind
from creve_ros.offline.simulator.messages import EPOCH, cloud_message, records
from creve_ros.offline.simulator.scenario import Scenario
from creve_ros.pipeline.header import SECOND
from creve_ros.pipeline.imu import ImuSample, read_imu
from creve_ros.pipeline.pipeline import Pipeline

SCENARIO = Scenario(duration=1.5, moves_from=-10, imu_rate=50)
CLEAN = list(records(SCENARIO))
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
    lambda stamp, values, count, step: [ImuSample(stamp + k * step, "", values) for k in range(count)],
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
    pipeline = Pipeline(config, outputs.append, lambda _: None)
    inputs = pipeline.inputs
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        for index, (kind, arrival, message, _) in enumerate(CLEAN):
            good = message if kind is Kind.CLOUD else [read_imu(message)]
            for item in [item for at, item in intruders if at == index] + [good]:
                if isinstance(item, int):
                    inputs.add_trigger(item)
                elif isinstance(item, list):
                    for sample in item:
                        inputs.add_imu(sample, arrival)
                else:
                    inputs.add_cloud(item, arrival)
        inputs.finish(CLEAN[-1].arrival)

    counts = pipeline.health.counts
    taken = inputs.queues if method == "creve" else inputs.queues[:1]  # another frame is another radar
    assert len(outputs) == sum(queue.counts["scans"] for queue in taken)
    assert not counts["numerical_failures"]
    for radar in {output.scan.message.header.frame_id for output in outputs}:
        times = [output.stamp for output in outputs if output.scan.message.header.frame_id == radar]
        assert np.count_nonzero(np.diff(times) < 0) <= counts["resets"]
    for output in outputs:
        if (estimate := output.estimate) and estimate.valid:
            assert np.isfinite([estimate.velocity, estimate.fused_velocity]).all()
            for covariance in (estimate.covariance, estimate.fused_covariance):
                np.testing.assert_allclose(covariance, covariance.T, atol=1e-9)
                assert np.linalg.eigvalsh(covariance).min() > 0
        if output.pose:
            assert np.isfinite(
                [*output.pose.position, *output.pose.rotation.flat, *output.pose.position_covariance.flat]
            ).all()
