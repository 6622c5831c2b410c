"""What self-calibration has verified of one radar: as parameters, back from those, and in the log."""

import json
import math
from collections.abc import Mapping
from typing import Any

from creve_ros.config import Config, all_under
from creve_ros.core.calibration.advice import degrees_between
from creve_ros.core.calibration.tolerances import OBSERVABLE, TOLERATED
from creve_ros.core.radar.radar import Radar
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.setup.quantity import EXTRINSICS, Name, State, as_parameters
from creve_ros.pipeline.health import Level
from creve_ros.pipeline.radar.queue import ScanQueue
from creve_ros.pipeline.status import TRIGGER_OFFSET

_REVIEW_PERIOD = 5.0  # s between two looks at values that are only being refined
_NOTABLE = 0.5  # of the sigma at which a value counts as observable: a refinement by that much is logged


def as_single_radar_parameters(values: Mapping[Name, Any], radar: Radar, queue: ScanQueue) -> dict[str, Any]:
    """Calibrated values as parameters, as if this were the only radar."""
    parameters = as_parameters(values)
    if Name.DELAY in values and queue.config.radar.trigger_topic:  # there, the delay only picks the trigger
        offset = queue.config.radar.trigger_offset - radar.extra_delay
        if 0 <= offset < radar.interval:
            del parameters[Name.DELAY.value]
            parameters[TRIGGER_OFFSET] = round(offset, 4)
    return parameters


def own_parameters(
    values: Mapping[Name, Any], radar: Radar, queue: ScanQueue, always_named: bool = False
) -> dict[str, Any]:
    """The same under this radar's name."""
    parameters = as_single_radar_parameters(values, radar, queue)
    if (parameters or always_named) and queue.prefix and not queue.name:  # it was only told apart by its frame
        parameters = {"radar.topic": queue.config.radar.topic, "radar.frame_id": queue.frame, **parameters}
    return all_under(queue.prefix, parameters)


def remembered_values(parameters: Mapping[str, Any], config: Config) -> dict[Name, Any]:
    """The inverse of `as_single_radar_parameters`."""
    values = {name: parameters[name.value] for name in Name if name.value in parameters}
    if TRIGGER_OFFSET in parameters and config.radar.trigger_topic:
        values[Name.DELAY] = config.radar.delay + config.radar.trigger_offset - parameters[TRIGGER_OFFSET]
    return {name: tuple(value) if isinstance(value, list) else value for name, value in values.items()}


def _distance(name: Name, one: Any, other: Any) -> float:
    """In rad, m or s."""
    if name is Name.ROTATION:
        return math.radians(degrees_between(one, other))
    return math.dist(one, other) if name is Name.TRANSLATION else float(abs(one - other))


class LearnedValues:
    """Logs the verified values: again when they are notably better, and when the radar has been moved."""

    def __init__(self, queue: ScanQueue) -> None:
        self._queue = queue
        self._logged: dict[Name, Any] = {}
        self._reviewed: Calibration | None = None
        self._reviewed_at = -math.inf

    def review(self, radar: Radar) -> None:
        calibration = radar.calibration
        if calibration is self._reviewed and abs(radar.time - self._reviewed_at) < _REVIEW_PERIOD:
            return
        self._reviewed, self._reviewed_at = calibration, radar.time
        if any(calibration.state(name).is_provisional for name in EXTRINSICS):
            return
        values = radar.worth_keeping()
        taken_back = [
            name for name in self._logged if name not in values and calibration.state(name) is not State.REMEMBERED
        ]
        if lost := [name for name in taken_back if self._is_beyond(name, calibration.given[name], TOLERATED)]:
            self._queue.say(f"later motion has contradicted the learned {' and '.join(name.value for name in lost)}")
        self._logged = {name: value for name, value in self._logged.items() if name not in taken_back}

        known = {**calibration.given, **calibration.remembered, **self._logged}
        changes = {
            name: _distance(name, values[name], known[name]) if known[name] is not None else math.inf
            for name in EXTRINSICS
            if name in values
        }
        if any(change > _NOTABLE * OBSERVABLE[name] for name, change in changes.items()):
            self._tell_if_moved(changes, calibration)
            self._logged |= values
            if calibration.given[Name.ROTATION] is None:
                self._log(values, radar)
            elif not calibration.faults:
                self._log_refinement(values, calibration)

    def _is_beyond(self, name: Name, value: Any, tolerances: Mapping[Name, float]) -> bool:
        return value is None or name not in tolerances or _distance(name, self._logged[name], value) > tolerances[name]

    def _tell_if_moved(self, changes: Mapping[Name, float], calibration: Calibration) -> None:
        """If the mounting was given, a change from that is a fault, and is told as one."""
        turn = changes.get(Name.ROTATION, 0.0)
        if calibration.given[Name.ROTATION] is None and TOLERATED[Name.ROTATION] < turn < math.inf:
            text = f"the radar has turned by {math.degrees(turn):.0f} degrees since its mounting was learned"
            self._queue.say(
                f"{text}, and the new mounting is used: if it was not moved, check that it is tight", Level.WARN
            )

    def _log_refinement(self, values: Mapping[Name, Any], calibration: Calibration) -> None:
        turn, shift, lag = (
            _distance(name, values.get(name, calibration.given[name]), calibration.given[name]) for name in EXTRINSICS
        )
        sizes = f"{math.degrees(turn):.1f} degrees, {shift * 100:.0f} cm and {lag * 1000:.0f} ms"
        self._queue.say(f"the given set-up is refined by {sizes}")

    def _log(self, values: Mapping[Name, Any], radar: Radar) -> None:
        lines = [f"{name}: {json.dumps(value)}" for name, value in own_parameters(values, radar, self._queue).items()]
        shown = radar.calibration.quantities[Name.TRANSLATION].observable if Name.TRANSLATION in values else ()
        if hidden := [axis for axis, is_shown in zip("xyz", shown) if not is_shown]:
            lines += [f"# the translation along {' and '.join(hidden)} was not observable: measure it, if it matters"]
        self._queue.say("\n    ".join(["learned from the motion so far, and verified:", *lines]))
