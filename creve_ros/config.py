"""Every setting with its default, unit and range: the source of the ROS parameters and of docs/parameters.md."""

import difflib
import math
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

from creve_ros.errors import CreveError

METHODS = ("creve", "creve_paper", "reve", "dereve", "rave")
PER_RADAR = ("radar", "mounting", "gate")  # the groups that a named radar may override
AXES = ("x", "y", "z", "-x", "-y", "-z")
MAX_DEPTH = 12  # of nested keys


@dataclass(frozen=True)
class Spec:
    """What values a parameter takes."""

    default: Any
    description: str
    unit: str = ""
    limits: tuple[float, float] | None = None  # None for text, a switch or a list of names
    choices: tuple[Any, ...] = ()
    lengths: tuple[int, ...] = ()  # the list lengths allowed; empty for a single value
    live: bool = False  # may be changed while the node runs

    @property
    def is_text(self) -> bool:
        return isinstance(self.default, str)

    def allowed(self) -> str:
        """The allowed values, in words."""
        if self.choices:
            return "one of " + ", ".join(map(str, self.choices))
        if self.limits is None:
            return {str: "text", bool: "true or false", tuple: "a list of different names"}[type(self.default)]
        count = " or ".join(map(str, self.lengths)) + " numbers" if self.lengths else "a number"
        return f"{count} from {self.limits[0]:g} to {self.limits[1]:g}"

    def parse(self, name: str, value: Any) -> Any:
        """Check a value as a user wrote it, and return it in its canonical type."""
        if self.default in (None, "", ()) and (value is None or (isinstance(value, list | tuple) and not value)):
            return self.default
        try:
            parsed = self._convert(value)
            if self.choices and parsed not in self.choices:
                raise ValueError
        except (TypeError, ValueError, OverflowError):
            raise CreveError(f"parameter '{name}' is {value!r:.80}, but must be {self.allowed()}") from None
        return parsed

    def _convert(self, value: Any) -> Any:
        if self.default == ():
            return _names(value)
        if self.limits is None:
            if not isinstance(value, type(self.default)):
                raise TypeError
            return value
        if not self.lengths:
            return _number(value, self.limits)
        items = [value] if isinstance(value, int | float | str) else list(value)
        if len(items) not in self.lengths:
            raise ValueError
        return tuple(_number(item, self.limits) for item in items) * (max(self.lengths) // len(items))


def _number(value: Any, limits: tuple[float, float]) -> float:
    number = float(value)  # also from text, because YAML 1.1 reads 1e-3 as text
    if isinstance(value, bool) or not limits[0] <= number <= limits[1]:
        raise ValueError
    return number


def _names(value: Any) -> tuple[str, ...]:
    names = tuple(value.replace(",", " ").split() if isinstance(value, str) else value)
    if len(set(names)) < len(names) or not all(re.fullmatch(r"[\w-]+", name) for name in names):
        raise ValueError
    return names


def _parameter(default: Any, description: str, unit: str = "", limits: Any = None, **rest: Any) -> Any:
    kw_only = rest.pop("kw_only", False)  # for a field that must not shift the positions of the released ones
    return field(default=default, kw_only=kw_only, metadata={"spec": Spec(default, description, unit, limits, **rest)})


@dataclass(frozen=True)
class RadarConfig:
    topic: str = _parameter("radar/points", "Topic of the radar's clouds. In a bag, the topic with Doppler is found.")
    frame_id: str = _parameter(
        "", "Overrides the cloud's frame. An empty or world frame such as `map` becomes `radar`."
    )
    delay: float = _parameter(
        0.0, "Time by which the measurement precedes its stamp, or its arrival if stamps are unusable.", "s", (-5, 5)
    )
    doppler_field: str = _parameter("", "Field that holds raw Doppler. If empty, it is recognised by its name.")
    doppler_sign: float = _parameter(1.0, "+1 if positive Doppler is receding, else -1.", "", (-1, 1), choices=(1, -1))
    doppler_scale: float = _parameter(1.0, "Factor from the cloud's Doppler to m/s.", "", (1e-6, 1e3))
    range_scale: float = _parameter(1.0, "Factor from the cloud's coordinates to metres.", "", (1e-6, 1e3))
    doppler_step: float = _parameter(0.0, "Doppler resolution. If 0, it is found from the data.", "m/s", (0, 5))
    max_doppler: float = _parameter(
        0.0, "Unambiguous limit, beyond which Doppler wraps. 0 means none.", "m/s", (0, 500)
    )
    forward_axis: str = _parameter(
        "auto",
        "Axis along which the radar looks, for the angle gates. `auto` finds it from the points.",
        choices=("auto", *AXES),
    )
    trigger_topic: str = _parameter("", "std_msgs/Header topic that stamps each frame's start, if there is one.")
    trigger_offset: float = _parameter(0.0, "Time from a trigger to the middle of its frame.", "s", (0, 1))
    max_backlog: float = _parameter(
        0.25, "An overloaded node drops scans that have queued for longer than this.", "s", (0.001, 60)
    )


@dataclass(frozen=True)
class ImuConfig:
    topic: str = _parameter("imu/data", "Imu topic, found in a bag as the radar's is. If empty, no IMU is used.")
    gyro_topic: str = _parameter(
        "", "Imu topic with the angular velocity, if the driver sends that on a topic of its own."
    )
    frame_id: str = _parameter("", "Overrides the IMU's frame. An empty frame becomes `imu_link`.")
    accel_unit: str = _parameter(
        "auto", "Unit of acceleration. `auto` finds it from the size of gravity.", choices=("auto", "m/s^2", "g")
    )
    gyro_unit: str = _parameter("rad/s", "Unit of angular velocity.", choices=("rad/s", "deg/s"))
    timeout: float = _parameter(0.5, "If the IMU is silent for this long, scans stop waiting for it.", "s", (0.01, 10))
    accel_noise: float = _parameter(
        0.02, "Least accelerometer noise density; raised where the data shows more.", "m/s^2/sqrt(Hz)", (1e-4, 10)
    )
    gyro_noise: float = _parameter(0.002, "Gyro noise density.", "rad/s/sqrt(Hz)", (1e-6, 1))


@dataclass(frozen=True)
class WheelsConfig:
    topic: str = _parameter(
        "", "Odometry, TwistStamped or TwistWithCovarianceStamped topic with the wheels' forward speed. Empty is none."
    )
    scale: float = _parameter(1.0, "Factor from that speed to m/s forwards. It is refined.", "", (-1e3, 1e3))


@dataclass(frozen=True)
class MountingConfig:
    rotation_xyzw: tuple[float, ...] | None = _parameter(
        None,
        "Quaternion of R in p_imu = R p_radar + t. If both parts are unset, they come from TF or are learned.",
        "",
        (-1e3, 1e3),
        lengths=(4,),
    )
    translation: tuple[float, ...] | None = _parameter(
        None, "t: the radar's origin in the IMU frame.", "m", (-100, 100), lengths=(3,)
    )


@dataclass(frozen=True)
class BodyConfig:
    rotation_xyzw: tuple[float, ...] | None = _parameter(
        None,
        "Quaternion of R in p_body = R p_imu + t. If both parts are unset, they come from TF.",
        "",
        (-1e3, 1e3),
        lengths=(4,),
    )
    translation: tuple[float, ...] | None = _parameter(
        None, "t: the IMU's origin in the body's frame.", "m", (-100, 100), lengths=(3,)
    )


@dataclass(frozen=True)
class GateConfig:
    min_range: float = _parameter(0.25, "Nearer points are ignored.", "m", (0, 1e4), live=True)
    max_range: float = _parameter(1000.0, "Farther points are ignored.", "m", (0, 1e4), live=True)
    max_azimuth_deg: float = _parameter(180.0, "Greatest angle left or right of boresight.", "deg", (0, 180), live=True)
    max_elevation_deg: float = _parameter(90.0, "Greatest angle above or below boresight.", "deg", (0, 90), live=True)
    min_snr: float = _parameter(
        -1000.0, "Weaker points are ignored, if the cloud has an SNR or power field.", "dB", (-1000, 1000), live=True
    )


@dataclass(frozen=True)
class RansacConfig:
    inlier_threshold: float = _parameter(
        0.15, "Greatest inlier residual, widened for a coarse Doppler step. Not used by `creve`.", "m/s", (1e-3, 10)
    )
    zero_threshold: float = _parameter(0.05, "The paper's Z: smaller Doppler counts as zero.", "m/s", (0, 2))
    success_probability: float = _parameter(0.99, "Sets the draw count of `creve_paper`.", "", (0.5, 0.999999))
    outlier_probability: float = _parameter(0.4, "Sets the draw count of `creve_paper`.", "", (0.01, 0.9))


@dataclass(frozen=True)
class Config:
    """All settings, checked on construction. Make one with `Config()` or `Config.from_parameters({...})`."""

    method: str = _parameter("creve", "The estimator.", choices=METHODS)
    platform: str = _parameter(
        "free",
        "`wheeled`: a ground robot that does not slide sideways.",
        choices=("free", "wheeled"),
        kw_only=True,
    )
    self_calibration: bool = _parameter(
        True,
        "Learn what is not given, refine what is, and correct what is clearly wrong. If false, no value is changed.",
        kw_only=True,
    )
    calibration_file: str = _parameter(
        "auto",
        "Keeps what has been verified, for the next start. `auto` is the node's own file under ROS_HOME; empty is off.",
        kw_only=True,
    )
    radars: tuple[str, ...] = _parameter(
        (),
        "Names of several radars. Under each, `radar.*`, `mounting.*` and `gate.*` override the top level.",
        kw_only=True,
    )
    gamma_min: tuple[float, ...] = _parameter(
        (0.04,) * 3,
        "Half-width of the box around the IMU's prediction that bounds the result, when no point is an inlier.",
        "m/s",
        (0, 100),
        lengths=(1, 3),
        live=True,
    )
    gamma_max: tuple[float, ...] = _parameter(
        (0.75,) * 3, "Half-width of that box when all points are inliers.", "m/s", (0, 100), lengths=(1, 3), live=True
    )
    prediction_timeout: float = _parameter(
        4.0, "How long to go on predicting with neither a usable scan nor a standstill.", "s", (0, 60)
    )
    odom_frame_id: str = _parameter("odom", "Frame of `~/odom`.")
    body_frame_id: str = _parameter(
        "",
        "Frame of `~/twist_body` and `~/imu`, and child of `~/odom`. If empty: the IMU's, or base_link with `body.*`.",
        kw_only=True,
    )
    publish_tf: bool = _parameter(
        False, "Send the pose of `~/odom` on /tf, and on /tf_static any mounting that TF lacks.", kw_only=True
    )
    odom_rate: float = _parameter(
        0.0,
        "Rate of `~/odom`, predicted by the IMU between scans. If 0, once for each scan.",
        "Hz",
        (0, 500),
        kw_only=True,
    )
    radar: RadarConfig = RadarConfig()
    imu: ImuConfig = ImuConfig()
    mounting: MountingConfig = MountingConfig()
    gate: GateConfig = GateConfig()
    ransac: RansacConfig = RansacConfig()
    body: BodyConfig = field(default=BodyConfig(), kw_only=True)
    wheels: WheelsConfig = field(default=WheelsConfig(), kw_only=True)
    _overrides: tuple[tuple[str, Any], ...] = ()  # such as ("front.radar.topic", "/front/points")

    def __post_init__(self) -> None:
        for name, spec, owner, key in _walk(self):
            object.__setattr__(owner, key, spec.parse(name, getattr(owner, key)))
        if any(low > high for low, high in zip(self.gamma_min, self.gamma_max)):
            raise CreveError("parameter 'gamma_min' exceeds 'gamma_max': lower the one or raise the other")
        if self.gate.min_range >= self.gate.max_range:
            raise CreveError("parameter 'gate.min_range' must be below 'gate.max_range'")
        if not self.radar.topic:
            raise CreveError("parameter 'radar.topic' is empty: name the topic of the radar's clouds")
        if 0 < self.radar.max_doppler < 0.1:
            raise CreveError("parameter 'radar.max_doppler' must be 0 (no wrapping) or at least 0.1 m/s")
        if not self.wheels.scale:
            raise CreveError("parameter 'wheels.scale' is 0: to do without the wheels, set wheels.topic to ''")
        for group, rotation in (("mounting", self.mounting.rotation_xyzw), ("body", self.body.rotation_xyzw)):
            if rotation and math.hypot(*rotation) < 1e-6:
                raise CreveError(f"parameter '{group}.rotation_xyzw' is all zeros: no rotation is [0.0, 0.0, 0.0, 1.0]")
        for radar in self.radars:
            try:
                self._of_radar(radar)
            except CreveError as error:
                raise CreveError(f"radar '{radar}': {error}") from None

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, Any]) -> "Config":
        """The defaults, changed as in a ROS parameter file: `{"radar.delay": 0.1}` or `{"radar": {"delay": 0.1}}`."""
        return cls().updated(parameters)

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> "Config":
        """From a ROS 2 parameter file. Other nodes' parameters are ignored, with a warning if one looks misspelt."""
        from creve_ros.parameter_file import ours, read_parameters  # which needs this module

        return cls.from_parameters(ours(read_parameters(Path(path)), warn=warnings.warn))

    def updated(self, parameters: Mapping[str, Any]) -> "Config":
        """A copy with the given parameters changed."""
        parameters = dict(flattened(parameters))
        changes: dict[str, Any] = {}
        radars = SPECS["radars"].parse("radars", parameters.get("radars", self.radars))
        overrides = {name: value for name, value in self._overrides if name.partition(".")[0] in radars}
        for name, value in parameters.items():
            spec = spec_of(name, radars)
            if spec is None:
                raise CreveError(f"unknown parameter '{name}': {suggestion(name, radars)} See docs/parameters.md")
            group, _, key = name.rpartition(".")
            if name not in SPECS:
                overrides[name] = spec.parse(name, value)
            elif group:
                changes[group] = replace(changes.get(group, getattr(self, group)), **{key: value})
            else:
                changes[key] = value
        return replace(self, **changes, _overrides=tuple(overrides.items()))

    def parameters(self) -> dict[str, Any]:
        """Every value by its dotted name, in types that YAML and ROS take."""
        values = {name: getattr(owner, key) for name, _, owner, key in _walk(self)} | dict(self._overrides)
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}

    def _of_radar(self, radar: str) -> "Config":
        own = {name.partition(".")[2]: value for name, value in self._overrides if name.partition(".")[0] == radar}
        return self.updated({"radars": (), **own})


def flattened(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested keys as dotted names."""
    for key, value in tree.items():
        name = f"{prefix}{key}"
        if isinstance(value, Mapping) and name not in SPECS and name.count(".") < MAX_DEPTH:
            yield from flattened(value, f"{name}.")
        elif value is not None or not any(known.startswith(f"{name}.") for known in SPECS):  # else an empty group
            yield name, value


def retuned(config: Config, parameters: Mapping[str, Any]) -> Config:
    """The settings with some live ones changed."""
    changed = config.updated(parameters)
    if fixed := [
        name for name, _ in flattened(parameters) if not ((spec := spec_of(name, config.radars)) and spec.live)
    ]:
        raise CreveError(f"parameter '{fixed[0]}' cannot change while running: restart with the new value")
    return changed


def by_radar(config: Config) -> dict[str, Config]:
    """Each radar's settings, as if it were the only one. With no `radars`, the one name is empty."""
    return {name: config._of_radar(name) for name in config.radars} or {"": config}


def under(radar: str, parameter: str) -> str:
    """A parameter's name under a radar's. The only radar has no name, and its parameters stand at the top level."""
    return f"{radar}.{parameter}" if radar else parameter


def all_under(radar: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {under(radar, name): value for name, value in parameters.items()}


def spec_of(name: str, radars: Collection[str]) -> Spec | None:
    """Of a parameter, at the top level or under one of these radars."""
    radar, _, rest = name.partition(".")
    return SPECS.get(rest if radar in radars and name not in SPECS and rest.partition(".")[0] in PER_RADAR else name)


def known_names(radars: Collection[str]) -> list[str]:
    return [*SPECS, *(under(radar, name) for radar in radars for name in SPECS if name.partition(".")[0] in PER_RADAR)]


def suggestion(name: str, radars: Collection[str]) -> str:
    """The closest known name; a key that was only put in the wrong group counts as close."""

    def likeness(known: str) -> float:
        pairs = ((name, known), (name.rpartition(".")[2], known.rpartition(".")[2]))
        return sum(difflib.SequenceMatcher(None, *pair).ratio() for pair in pairs)

    if spec_of(name, [radar := name.partition(".")[0]]):
        return f"add '{radar}' to the parameter 'radars'."
    return f"did you mean '{max(known_names(radars), key=likeness)}'?"


def _walk(owner: Any, prefix: str = "") -> Iterator[tuple[str, Spec, Any, str]]:
    for item in fields(owner):
        if "spec" in item.metadata:
            yield prefix + item.name, item.metadata["spec"], owner, item.name
        elif not item.name.startswith("_"):
            yield from _walk(getattr(owner, item.name), f"{item.name}.")


SPECS = {name: spec for name, spec, _, _ in _walk(Config())}
