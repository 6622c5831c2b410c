"""What self-calibration returns: the values to use, the state of each, and what to tell the user."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from creve_ros.config import Config
from creve_ros.core.inertial.mounting import Mounting
from creve_ros.core.setup.fault import Fault, Remedy
from creve_ros.core.setup.quantity import EXTRINSICS, ImuScale, Name, Quantity, State


@dataclass(frozen=True)
class Calibration:
    """One radar's set-up at one moment. It never changes: the calibrator returns a new one."""

    given: Mapping[Name, Any]  # None where nothing was
    quantities: Mapping[Name, Quantity]
    faults: tuple[Fault, ...] = ()
    remembered: Mapping[Name, Any] = field(default_factory=dict)  # from an earlier run, in place of given values
    is_on_probation: bool = False  # whether the IMU's help is in doubt until the rotation has been verified

    @classmethod
    def from_config(cls, config: Config, remembered: Mapping[Name, Any] | None = None) -> "Calibration":
        radar, rotation, translation = config.radar, config.mounting.rotation_xyzw, config.mounting.translation
        if rotation or translation:
            rotation, translation = rotation or (0.0, 0.0, 0.0, 1.0), translation or (0.0, 0.0, 0.0)
        given = {
            Name.DOPPLER_FIELD: radar.doppler_field,
            Name.DOPPLER_SIGN: int(radar.doppler_sign),
            Name.DOPPLER_SCALE: radar.doppler_scale,
            Name.DOPPLER_LIMIT: radar.max_doppler,
            Name.RANGE_UNIT: radar.range_scale,
            Name.ROTATION: rotation,
            Name.TRANSLATION: translation,
            Name.DELAY: radar.delay,
            Name.IMU: ImuScale(),
        }
        states = {name: State.UNKNOWN if value is None else State.GIVEN for name, value in given.items()}
        quantities = {name: Quantity(states[name], value) for name, value in given.items()}
        remembered = remembered or {}
        unused = (Name.ROTATION, Name.TRANSLATION) if rotation or Name.ROTATION not in remembered else ()
        used = {name: value for name, value in remembered.items() if name not in unused and value != given[name]}
        quantities |= {name: Quantity(State.REMEMBERED, value) for name, value in used.items()}
        return cls(given, quantities, (), used, Name.ROTATION in used)

    def state(self, name: Name) -> State:
        return self.quantities[name].state

    def best(self, name: Name) -> Any:
        """The value that the data supports best, whether or not it may be used."""
        return self.quantities[name].value

    def in_use(self, name: Name) -> Any:
        if name is Name.TRANSLATION and self.in_use(Name.ROTATION) is None:
            return None  # half a mounting would pass for a whole one
        return self.given[name] if self.state(name) is State.FAULT else self.best(name)

    def differs_from_given(self, name: Name) -> bool:
        """Whether the best value comes from the data, of this run or an earlier one, and not from the user."""
        return bool(self.best(name) != self.given[name])

    def is_remembered(self, name: Name) -> bool:
        return name in self.remembered and bool(self.best(name) == self.remembered[name])

    @cached_property
    def doppler_factor(self) -> float:
        """From the cloud's Doppler to m/s, positive when receding."""
        return float(self.in_use(Name.DOPPLER_SIGN) * self.in_use(Name.DOPPLER_SCALE))

    @cached_property
    def range_scale(self) -> float:
        return float(self.in_use(Name.RANGE_UNIT))

    @cached_property
    def period(self) -> float:
        """The m/s after which Doppler wraps, or 0."""
        return float(2 * self.in_use(Name.DOPPLER_LIMIT))

    @cached_property
    def mounting(self) -> Mounting | None:
        """None while the rotation is not known. A translation that is not known counts as zero."""
        xyzw, translation = self.in_use(Name.ROTATION), self.in_use(Name.TRANSLATION)
        return Mounting.of(xyzw, translation or (0, 0, 0)) if xyzw else None

    @cached_property
    def extra_delay(self) -> float:
        """The seconds by which the scans are older than their times say. Those allow for the given delay already."""
        return float(self.in_use(Name.DELAY) - self.given[Name.DELAY])

    @cached_property
    def silent(self) -> bool:
        """Whether the radar's velocity is known to be wrong."""
        of_the_radar = (name for name in Name if name not in (*EXTRINSICS, Name.IMU))
        return any(self.state(name) is State.FAULT for name in of_the_radar)

    @cached_property
    def suppresses_output(self) -> bool:
        """Whether it is known or suspected to be wrong."""
        return self.silent or any(fault.remedy is Remedy.SILENT for fault in self.faults)

    @cached_property
    def uses_imu(self) -> bool:
        """Whether the IMU may predict this radar's velocity."""
        ignored = any(fault.remedy is Remedy.IMU_IGNORED for fault in self.faults)
        return self.mounting is not None and not (ignored or self.silent)

    @cached_property
    def speed_error(self) -> float:
        return max((abs(fault.speed_error) for fault in self.faults), default=0.0)

    @cached_property
    def has_open_questions(self) -> bool:
        return any(self.state(name) in (State.UNKNOWN, State.CANDIDATE) for name in Name)

    @cached_property
    def mounting_in_doubt(self) -> bool:
        faults = (self.quantities[name].fault for name in EXTRINSICS)
        return any(fault and fault.remedy is Remedy.IMU_IGNORED for fault in faults)

    @cached_property
    def imu_fault(self) -> Fault | None:
        return self.quantities[Name.IMU].fault if self.state(Name.IMU) is State.FAULT else None

    @cached_property
    def corrections(self) -> dict[Name, Any]:
        """The values that are in use in place of the given ones."""
        return {name: self.in_use(name) for name in Name if self.in_use(name) != self.given[name]}

    def worth_keeping(self, refined: Mapping[Name, Any]) -> dict[Name, Any]:
        """The verified values that differ from the given ones, without the axes that the motion did not show.

        `refined` has the best rotation, translation and delay.
        """
        verified = (name for name in Name if name is not Name.IMU and self.state(name) is State.VERIFIED)
        kept: dict[Name, Any] = {name: refined.get(name, self.best(name)) for name in verified}
        if Name.TRANSLATION in kept:
            before = self.given[Name.TRANSLATION] or self.remembered.get(Name.TRANSLATION, (0.0,) * 3)
            axes = zip(kept[Name.TRANSLATION], before, self.quantities[Name.TRANSLATION].observable)
            kept[Name.TRANSLATION] = tuple(found if shown else old for found, old, shown in axes)
        left_out = [name for name in (Name.TRANSLATION, Name.DELAY) if not any(self.quantities[name].observable)]
        # In a plane, a flipped Doppler sign looks like a radar turned half round.
        is_anchored = self.given[Name.ROTATION] is not None or self.is_remembered(Name.ROTATION)
        if (
            not (is_anchored or self.state(Name.DOPPLER_SIGN) is State.VERIFIED)
            or self.state(Name.ROTATION) is not State.VERIFIED
        ):
            left_out += [Name.ROTATION, Name.TRANSLATION]
        kept = {name: value for name, value in kept.items() if name not in left_out and value != self.given[name]}
        parts = (Name.ROTATION, Name.TRANSLATION)
        if self.given[Name.ROTATION] is not None and kept.keys() & parts:  # half a mounting would pass for a whole one
            return {name: self.given[name] for name in parts} | kept
        return kept
