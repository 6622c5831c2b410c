"""A simulated robot with several radars."""

import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from creve_ros.messages.incoming import Kind
from creve_ros.simulator.messages import Sent, cloud_message, messages_of, stamp_of
from creve_ros.simulator.scenario import Scenario, Spell
from creve_ros.simulator.sensors import arrival, radar_readings


def all_round(robot: Scenario, names: Sequence[str]) -> dict[str, Scenario]:
    """Level radars on one robot, which look evenly round it. The first looks ahead."""
    radars = {}
    for k, name in enumerate(names):
        yaw = 2 * math.pi * k / len(names)
        rotation, place = (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)), (math.cos(yaw) / 3, math.sin(yaw) / 3, 0.1)
        radars[name] = replace(robot, radar=k, rotation_xyzw=rotation, translation=place)
    return radars


def parameters_of_several(radars: Mapping[str, Scenario]) -> dict[str, Any]:
    own = {name: {**radar.parameters(), "radar.topic": f"{name}/points"} for name, radar in radars.items()}
    return {"radars": list(radars)} | {f"{name}.{key}": value for name in own for key, value in own[name].items()}


def messages_of_several(radars: Mapping[str, Scenario]) -> Iterator[Sent]:
    """One robot's IMU and its radars, each of which has its name as its frame and in its topic."""

    def clouds(name: str) -> Iterator[Sent]:
        for scan in radar_readings(radars[name]):
            message = cloud_message(stamp_of(scan.time), scan.points, scan.doppler, name)
            yield Sent(Kind.CLOUD, stamp_of(arrival(scan)), message, f"/{name}/points")

    imu = messages_of(replace(next(iter(radars.values())), spells=(Spell("gap", -math.inf, math.inf),)))
    return heapq.merge(imu, *map(clouds, radars), key=lambda sent: sent.arrival)
