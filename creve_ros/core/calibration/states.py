"""From the verdicts of the tests, to the state of each quantity and the faults that the user is told of."""

from dataclasses import replace
from typing import final

from creve_ros.core.calibration.advice import (
    DISAGREE,
    ROTATION_LOST,
    UNCONFIRMED_FACTOR,
    WHOLE_NUMBERS,
    mirrored_cloud,
    wrong_imu_scale,
    wrong_value,
)
from creve_ros.core.calibration.imu_health import TOO_FAST
from creve_ros.core.calibration.tolerances import TOLERATED
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.setup.fault import Fault, Remedy
from creve_ros.core.setup.quantity import EXTRINSICS, Name, Quantity, State, Verdicts

AGAINST_IMU = "against the IMU"  # the name under which that test gives its verdicts


@final
class States:
    """`calibration` is replaced whenever a state, a value or a fault changes."""

    def __init__(self, initial: Calibration, may_correct: bool) -> None:
        self.calibration = self._initial = initial
        self.settled = dict(initial.quantities)  # these hold until a test says otherwise
        self.is_unreadable = False  # whether the Doppler values are known to mean nothing
        self._provisional: dict[str, Verdicts] = {}  # by test: these hold while it repeats them
        self._may_correct = may_correct
        self._imu_fault: Fault | None = None
        self._distrusts_imu = False

    @property
    def is_rotation_verified(self) -> bool:
        """A passing suspicion does not change this."""
        return self.settled[Name.ROTATION].state is State.VERIFIED

    def changed(self, verdicts: Verdicts) -> set[Name]:
        """The quantities to which these would give another value."""
        lasting = [name for name, verdict in verdicts.items() if not verdict.state.is_provisional]
        return {name for name in lasting if verdicts[name].value != self.settled[name].value}

    def take(self, test: str, verdicts: Verdicts | None) -> None:
        """None is for a test that has not run."""
        if verdicts is None or not (verdicts or self._provisional.get(test)):
            return
        provisional = {name: verdict for name, verdict in verdicts.items() if verdict.state.is_provisional}
        settled = self.settled | {
            name: self._with_fault_if_changed(name, verdicts[name]) for name in verdicts.keys() - provisional
        }
        if (settled, provisional) != (self.settled, self._provisional.get(test, {})):
            self.settled, self._provisional[test] = settled, provisional
            self._rebuild()

    def take_imu(self, fault: Fault | None, is_distrusted: bool) -> None:
        """What its samples show by themselves."""
        if fault != self._imu_fault or is_distrusted != self._distrusts_imu:
            self._imu_fault, self._distrusts_imu = fault, is_distrusted
            self._rebuild()

    def forget_motion(self) -> None:
        """Take back all that has followed from the radar's velocities."""
        self.settled |= {name: self._initial.quantities[name] for name in (*EXTRINSICS, Name.IMU)}
        self._provisional.clear()

    def _with_fault_if_changed(self, name: Name, verdict: Quantity) -> Quantity:
        """A value that differs from the given one is a fault of the set-up. It is corrected if that is allowed."""
        given = self._initial.given
        if given[name] is None:
            return verdict._replace(fault=ROTATION_LOST) if verdict.state is State.FAULT else verdict
        if verdict.value == given[name]:
            return verdict
        if name is Name.IMU:
            return verdict._replace(state=State.FAULT, fault=wrong_imu_scale(verdict.value))
        is_unset = not (given[Name.DELAY] or given[Name.ROTATION])  # so it is learned, and is no fault
        if name is Name.DELAY and (is_unset or abs(verdict.value - given[name]) < TOLERATED[name]):
            return verdict
        rough = verdict.state is State.FAULT
        corrected = self._may_correct and not rough
        fault = wrong_value(name, given[name], verdict.value, corrected, rough)
        return verdict._replace(state=verdict.state if corrected else State.FAULT, fault=fault)

    def _rebuild(self) -> None:
        quantities = self.settled | self._if_mirrored()
        self.is_unreadable = any(
            quantities[name].state is State.FAULT for name in (Name.DOPPLER_FIELD, Name.DOPPLER_LIMIT)
        )
        if self._imu_fault and not (self._imu_fault is TOO_FAST and quantities[Name.IMU].fault):
            quantities[Name.IMU] = quantities[Name.IMU]._replace(state=State.FAULT, fault=self._imu_fault)
        faults = {name: quantity.fault for name, quantity in quantities.items() if quantity.fault}
        # A radar that is silenced explains any fault of its mounting, and any suspicion.
        silent = any(fault.remedy is Remedy.SILENT for fault in faults.values())
        told = [fault for name, fault in faults.items() if not (silent and name in EXTRINSICS)]
        for name, verdict in [item for verdicts in self._provisional.values() for item in verdicts.items()]:
            if quantities[name].state is not State.FAULT and not self._is_explained(verdict, list(faults.values())):
                quantities[name] = quantities[name]._replace(
                    state=verdict.state, fault=verdict.fault or faults.get(name)
                )
                told += [verdict.fault] if verdict.fault and verdict.fault not in told and not silent else []
        if self._is_doppler_factor_disputed(quantities) and not (silent or WHOLE_NUMBERS in told):
            told.append(UNCONFIRMED_FACTOR)
        is_on_probation = self._distrusts_imu or self.settled[Name.ROTATION].state is State.REMEMBERED
        self.calibration = replace(
            self._initial, quantities=quantities, faults=tuple(told), is_on_probation=is_on_probation
        )

    def _is_doppler_factor_disputed(self, quantities: Verdicts) -> bool:
        """Whether the IMU speaks against Doppler's sign or scale, and another is being tested.

        One fit is no reason to silence a set-up that has been verified: that takes the monitor or the clouds as well.
        """
        factor, against_imu = (Name.DOPPLER_SIGN, Name.DOPPLER_SCALE), self._provisional.get(AGAINST_IMU)
        if not against_imu or not any(quantities[name].state is State.CANDIDATE for name in factor):
            return False
        is_alarmed = any(verdict.state is State.SUSPECT for verdict in against_imu.values())
        of_the_clouds = [verdicts for test, verdicts in self._provisional.items() if test != AGAINST_IMU]
        return (
            is_alarmed
            or not self.is_rotation_verified
            or any(name in each for each in of_the_clouds for name in factor)
        )

    def _is_explained(self, suspicion: Quantity, confirmed: list[Fault]) -> bool:
        if suspicion.fault is WHOLE_NUMBERS:
            return self.settled[Name.DOPPLER_SCALE].state is not State.GIVEN
        is_disagreement = suspicion.fault is not None and suspicion.fault.cause == DISAGREE
        return is_disagreement and any(fault.disables_a_sensor for fault in confirmed)

    def _if_mirrored(self) -> Verdicts:
        """The fit shows a mirrored cloud as a negated accelerometer with another mounting. Neither is told or used."""
        given, rotation, imu = self._initial.given[Name.ROTATION], self.settled[Name.ROTATION], self.settled[Name.IMU]
        if imu.value.accelerometer > 0 or rotation.value in (None, given, self._initial.best(Name.ROTATION)):
            return {}
        return {
            Name.ROTATION: rotation._replace(state=State.FAULT, fault=mirrored_cloud(given, rotation.value)),
            Name.TRANSLATION: self.settled[Name.TRANSLATION]._replace(state=State.FAULT, fault=None),
            Name.IMU: imu._replace(state=State.GIVEN, fault=None),
        }
