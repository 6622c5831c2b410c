"""What `creve watch` shows, and the advice in it."""

from dataclasses import replace
from io import StringIO

import numpy as np
import pytest
from rich.console import Console

from creve_ros.commands.live.screen import View, screen
from creve_ros.pipeline.radar.findings import motion_needed
from creve_ros.simulator.messages import messages_of
from creve_ros.simulator.scenario import SCENARIOS, Scenario
from support import run_pipeline

VALUES = {"status": "ok", "imu_rate_hz": "199.0", "state_rotation": "verified", "motion_needed": "turn both ways"}
VIEW = View(
    "/creve", "radar", (1, -2, 0), (0.1, 0.2, 10), np.array([[8.0, 4, 0]]), np.array([[4.0, -4, 1]]), 1, "", VALUES
)


def shown(view):
    console = Console(file=StringIO(), width=80)
    console.print(screen(view, 10.0, 80, 24))
    return console.file.getvalue()


def test_all_fits_one_screen_and_the_points_are_seen_from_above():
    lines = (text := shown(VIEW._replace(findings="first; second"))).splitlines()
    assert (len(lines) <= 24, max(map(len, lines))) == (True, 80)
    for words in ("-2.000 +- 0.200", "vz   unknown", "199.0 Hz", "verified", "turn both ways", "warning", "second"):
        assert words in text
    places = {
        mark: (row, line.index(mark, 41)) for row, line in enumerate(lines[1:16]) for mark in ".xR" if mark in line[41:]
    }
    assert places["."][0] < places["x"][0] < places["R"][0]
    assert places["."][1] < places["R"][1] < places["x"][1]


def test_no_estimate_is_said_and_text_from_outside_steers_nothing():
    none = np.empty((0, 3))
    text = shown(VIEW._replace(velocity=(), static=none, moving=none, frame="[/red]", findings="\x1b[2J[bold]"))
    assert all(words in text for words in ("no estimate", "[/red]", "?[2J[bold]"))


@pytest.mark.parametrize(
    ("scenario", "parameters", "needed"),
    [
        (Scenario(duration=1), {}, "speed up and slow down along all three axes, and turn about all three axes"),
        (Scenario(duration=1), {"platform": "wheeled"}, "speed up, brake, and turn both ways"),
        (Scenario(duration=1), {"imu.topic": ""}, ""),
        (Scenario(duration=15, imu_rate=100), Scenario().parameters(), ""),
        (replace(SCENARIOS["robot"], duration=45), SCENARIOS["robot"].parameters(), "turn about the IMU's x or y axis"),
    ],
)
def test_the_motion_that_is_asked_for_is_that_which_has_been_missing(scenario, parameters, needed):
    assert motion_needed(run_pipeline(messages_of(scenario), parameters)[2].radars[0]) == needed
