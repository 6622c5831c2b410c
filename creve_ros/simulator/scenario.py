"""What to simulate, and the built-in scenarios."""

from dataclasses import dataclass, replace
from typing import Any, Literal

SpellKind = Literal[
    "mover", "ghosts", "escort", "walkers", "departure", "crossing", "snow", "water", "lift", "ferry", "empty", "gap"
]


@dataclass(frozen=True)
class Spell:
    """A time in which something happens. `share` of the points are then not the world's, if it has its usual number.

    mover       an object at a constant velocity          ghosts      points with a random Doppler
    escort      an object that moves with the radar       walkers     people who do so, and swing their limbs
    departure   an object that stands, and pulls away     crossing    a lorry or a train that passes across the view
    snow        flakes that drift, out to 5 m             water       waves, where the ground was
    lift        a cabin, which rides up and stops         ferry       the floor and all on it gather speed and stop
    empty       scans without points                      gap         no scans
    """

    kind: SpellKind
    start: float
    end: float
    share: float = 0.8
    width_deg: float = 10.0  # one sigma of a mover's or an escort's bearings
    visible: float = 1.0  # share of the world's points that stay in view


@dataclass(frozen=True)
class Scenario:
    duration: float = 30.0
    seed: int = 0
    motion: Literal["wave", "drive", "roam", "spin"] = "wave"
    speed: float = 1.0  # m/s, typical; 0 is a rig at rest
    moves_from: float = 2.0  # below -1 it starts in motion
    moves_until: float = 1e9
    axle: tuple[float, float] = (0.0, 0.0)  # m: where the point that never slips is, from the IMU, when driving
    skid: tuple[float, float] = (0.0, 0.0)  # s: from when to when it slides sideways all the same
    imu_xyzw: tuple[float, ...] = (0.0, 0.0, 0.0, 1.0)  # how the IMU is turned on the robot
    footfalls: float = 0.0  # a second, on a legged robot
    spells: tuple[Spell, ...] = ()

    persistent: bool = False  # the same scatterers scan after scan, with much the same errors
    relief: float = 1.0  # share of the radar's elevations in which the world has anything
    own_body: int = 0  # returns from the robot itself
    traffic: int = 0  # vehicles in view
    post_spacing: float = 0.0  # m between the posts of a guard rail on either side of the way

    radar: int = 0  # scenarios that differ in this, and in their radar's settings, are the radars of one robot
    radar_rate: float = 10.0
    points: float = 40.0  # static points a scan, on average
    ghost_share: float = 0.1
    doppler_step: float = 0.125
    doppler_noise: float = 0.02
    doppler_gain: float = 1.0  # as when the driver takes the wavelength at the chirp's start for its middle's
    angle_noise_deg: tuple[float, float] = (1.5, 3.5)  # azimuth, elevation
    max_doppler: float = 0.0
    misplaces_wrapped: bool = False  # as a TDM-MIMO radar does: a point whose Doppler wraps gets a wrong direction
    planar: bool = False
    rotation_xyzw: tuple[float, ...] = (0.0, 0.1305262, 0.0, 0.9914449)  # pitched 15 degrees down
    translation: tuple[float, ...] = (0.15, -0.05, 0.08)

    imu_rate: float = 200.0
    accel_noise: float = 0.004  # densities, per sqrt(Hz)
    gyro_noise: float = 0.0004
    vibration: float = 0.0  # m/s^2 rms at full speed

    wheel_rate: float = 0.0  # of the wheel odometry; 0 for none
    wheel_scale: float = 1.0  # by which the true speed is multiplied in it
    wheel_spin: tuple[float, float] = (0.0, 0.0)  # s: from when to when the wheels turn 1 m/s too fast

    def parameters(self) -> dict[str, Any]:
        """What a user of this rig would configure."""
        mounting = {"mounting.rotation_xyzw": list(self.rotation_xyzw), "mounting.translation": list(self.translation)}
        return {**mounting, "radar.max_doppler": self.max_doppler} if self.max_doppler else mounting


_LEVEL, _YAWED = (0.0, 0.0, 0.0, 1.0), (0.0, 0.0, 0.7071068, 0.7071068)

_ROBOT = Scenario(
    duration=60.0,
    motion="roam",
    axle=(-0.15, 0.05),
    persistent=True,
    rotation_xyzw=(0.0086, -0.0430, 0.1735, 0.9839),  # 20 degrees to the left, and 5 up
    translation=(0.3, 0.1, 0.1),
    imu_rate=100.0,
    accel_noise=0.02,
)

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
SCENARIOS |= {
    "robot": replace(_ROBOT, traffic=1),
    "kart": replace(_ROBOT, speed=3.0, own_body=3, relief=0.1, points=10, radar_rate=30.0, doppler_step=0.49),
    "rough": replace(_ROBOT, speed=3.0, vibration=3.0),
    "traffic": replace(SCENARIOS["car"], spells=(), persistent=True, traffic=5),
    "forklift": replace(_ROBOT, duration=30.0, moves_until=6.0, spells=(Spell("departure", 7, 16, 0.5, visible=0.15),)),
    "lift": replace(_ROBOT, duration=30.0, moves_until=6.0, spells=(Spell("lift", 7, 20, 0.3, visible=0.0),)),
    "snow": replace(_ROBOT, duration=30.0, spells=(Spell("snow", 10, 30, 0.6, visible=0.4),)),
    "ice": replace(_ROBOT, duration=40.0, spells=(Spell("empty", 28, 38),), wheel_spin=(15.0, 20.0)),
    "legged": replace(_ROBOT, footfalls=3.7, imu_rate=200.0),
    "posts": replace(
        SCENARIOS["car"], speed=22.0, spells=(), persistent=True, points=12, post_spacing=2.0, rotation_xyzw=_YAWED
    ),
}
SCENARIOS |= {  # what drives on wheels also reports their speed, which is 3% too high
    name: replace(scenario, wheel_rate=50.0, wheel_scale=1.03)
    for name, scenario in SCENARIOS.items()
    if scenario.motion in ("drive", "roam") and not scenario.footfalls
}
