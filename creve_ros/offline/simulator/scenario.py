"""What to simulate, and the built-in scenarios."""

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Spell:
    """A time in which `share` of the points are wrong: on one moving object, random, or at zero Doppler."""

    kind: Literal["mover", "ghosts", "escort", "gap"]
    start: float
    end: float
    share: float = 0.8
    width_deg: float = 10.0  # one sigma of a mover's or an escort's bearings


@dataclass(frozen=True)
class Scenario:
    duration: float = 30.0
    seed: int = 0
    motion: Literal["wave", "drive", "spin"] = "wave"
    speed: float = 1.0  # m/s, typical; 0 is a rig at rest
    moves_from: float = 2.0  # below -1 it starts in motion
    moves_until: float = 1e9
    spells: tuple[Spell, ...] = ()

    radar_rate: float = 10.0
    points: float = 40.0  # static points a scan, on average
    ghost_share: float = 0.1
    doppler_step: float = 0.125
    doppler_noise: float = 0.02
    angle_noise_deg: tuple[float, float] = (1.5, 3.5)  # azimuth, elevation
    max_doppler: float = 0.0
    planar: bool = False
    rotation_xyzw: tuple[float, ...] = (0.0, 0.1305262, 0.0, 0.9914449)  # pitched 15 degrees down
    translation: tuple[float, ...] = (0.15, -0.05, 0.08)

    imu_rate: float = 200.0
    accel_noise: float = 0.004  # densities, per sqrt(Hz)
    gyro_noise: float = 0.0004

    def parameters(self) -> dict[str, Any]:
        """What a user of this rig would configure."""
        mounting = {"mounting.rotation_xyzw": list(self.rotation_xyzw), "mounting.translation": list(self.translation)}
        return {**mounting, "radar.max_doppler": self.max_doppler} if self.max_doppler else mounting


_LEVEL, _YAWED = (0.0, 0.0, 0.0, 1.0), (0.0, 0.0, 0.7071068, 0.7071068)

SCENARIOS = {
    "crowd": Scenario(
        duration=24.0,
        spells=(Spell("mover", 5, 8), Spell("ghosts", 11, 14, 0.85), Spell("escort", 17, 20, 0.65)),
    ),
    "clean": Scenario(),
    "sparse": Scenario(radar_rate=30.0, points=7, doppler_step=0.63),
    "wrapped": Scenario(speed=1.3, max_doppler=1.0),
    "car": Scenario(
        motion="drive",
        speed=10.0,
        moves_from=-10.0,
        spells=(Spell("mover", 10, 14, 0.7),),
        radar_rate=13.0,
        doppler_step=0.0,
        doppler_noise=0.06,
        angle_noise_deg=(0.7, 0.0),
        planar=True,
        rotation_xyzw=_LEVEL,
        translation=(3.4, 0.0, 0.5),
        imu_rate=100.0,
    ),
    "spin": Scenario(duration=15.0, motion="spin", rotation_xyzw=_YAWED, translation=(0.5, 0.0, 0.0)),
}
