"""What a simulated radar sees: the world, ghosts, traffic, the robot's own body and the scenario's spells."""

import numpy as np
from scipy.spatial.transform import Rotation

from creve_ros.core.types import Array
from creve_ros.simulator import spells
from creve_ros.simulator.scenario import Scenario, Spell

_FIELD_OF_VIEW = np.radians([60.0, 40.0])
_LIFETIME = 4.0  # s for which a persistent scatterer stays bright, on average
_DETECTED = 0.8  # share of the scans in which it is detected meanwhile
_VEHICLE_POINTS = 12
_MISPLACEMENT = np.array([0.35, 0.3])  # rad in azimuth and elevation, for each time that a Doppler has wrapped
_RAIL_OFFSET, _RAIL_LENGTH = 5.0, 30.0  # m to either side of the way, and ahead and behind


class Scene:
    def __init__(self, scenario: Scenario) -> None:
        s = self._scenario = scenario
        self._rng = np.random.default_rng([s.seed, 2, s.radar] if s.radar else [s.seed, 2])
        self._scale = max(1.0, 0.4 * s.speed)  # a faster robot lives in a larger world
        # Rows of position from the radar and velocity, both in the world's axes, and a lasting error of the angles.
        self._scatterers = np.full((round(s.points / _DETECTED) if s.persistent else 0, 8), np.nan)
        self._vehicles = np.full((s.traffic, _VEHICLE_POINTS, 8), np.nan)
        self._travelled = 0.0  # m
        body = np.random.default_rng([s.seed, 4, s.radar])
        self._body = body.normal([0.7, 0.0, -0.35], [0.15, 0.3, 0.1], (s.own_body, 3))

    def scan(self, time: float, velocity: Array, spell: Spell | None, from_world: Rotation) -> tuple[Array, Array]:
        """The points and their Doppler, for a radar with this velocity and attitude."""
        s, rng = self._scenario, self._rng
        count = rng.poisson(s.points)
        world = self._world(velocity, from_world) if s.persistent else self._targets(count, velocity)
        groups = [world, self._targets(rng.poisson(s.points * s.ghost_share), None)]
        if spell:
            view = spells.View(time, velocity, from_world, _FIELD_OF_VIEW, self._scale)
            if spell.visible < 1:
                groups = [rows[rng.random(len(rows)) < spell.visible] for rows in groups]
            hides_all = spell.share >= 1 or spell.kind == "empty"
            groups = [*([] if hides_all else groups), self._spell(spell, count, view)]
        if s.traffic:
            groups.append(self._traffic(velocity, from_world))
        if s.post_spacing:
            groups.append(self._posts(velocity, from_world))
        if s.own_body:
            angles, ranges = _polar(self._body)
            groups.append(self._measured(angles, ranges, np.zeros(s.own_body), s.angle_noise_deg))
        table = rng.permutation(np.vstack(groups))
        doppler = table[:, 3] * s.doppler_gain
        if s.doppler_step:
            doppler = np.rint(doppler / s.doppler_step) * s.doppler_step
        if s.max_doppler:
            wraps, remainder = np.divmod(doppler + s.max_doppler, 2 * s.max_doppler)
            doppler = remainder - s.max_doppler
            if s.misplaces_wrapped:
                angles, ranges = _polar(table[:, :3])
                table[:, :3] = _directions(angles + np.outer(wraps, _MISPLACEMENT), s.planar) * ranges[:, None]
        return table[:, :3], doppler

    def _spell(self, spell: Spell, count: int, view: spells.View) -> Array:
        s, own = self._scenario, spells.own_draws(self._scenario, spell)
        extra = count if spell.share >= 1 else round(count * spell.share / (1 - spell.share))
        if spell.kind == "ghosts":
            return self._targets(extra, None)
        if spell.kind in ("mover", "escort"):
            bearing, heading = own.uniform(-0.4, 0.4), own.uniform(-0.7, 0.7) + np.pi * own.integers(2)
            mover = own.uniform(0.8, 1.5) * self._scale * np.array([np.cos(heading), np.sin(heading), 0])
            relative = view.velocity - view.from_world.apply(mover) if spell.kind == "mover" else np.zeros(3)
            return self._targets(extra, relative, (bearing, np.radians(spell.width_deg)))
        angles, ranges, velocities = spells.targets(spell, view, extra, own, self._rng)
        closing = (_directions(angles, s.planar) * (view.velocity - velocities)).sum(1)
        return self._measured(angles, ranges, self._rng.normal(-closing, s.doppler_noise), s.angle_noise_deg)

    def _targets(self, count: int, velocity: Array | None, cluster: tuple[float, float] | None = None) -> Array:
        """Rows of x, y, z, Doppler for fresh targets that the radar passes at `velocity`; ghosts if that is None."""
        s, rng = self._scenario, self._rng
        angles, ranges = self._anywhere(count)
        if cluster:
            angles = np.clip(rng.normal([cluster[0], 0], cluster[1], (count, 2)), -_FIELD_OF_VIEW, _FIELD_OF_VIEW)
            ranges = rng.uniform(2, 5, count) * self._scale
        if velocity is None:
            doppler = rng.uniform(-3, 3, count) * max(1.0, 0.5 * s.speed)
        else:
            doppler = rng.normal(-_directions(angles, s.planar) @ velocity, s.doppler_noise)
        return self._measured(angles, ranges, doppler, s.angle_noise_deg)

    def _anywhere(self, count: int) -> tuple[Array, Array]:
        rng = self._rng
        angles, ranges = rng.uniform(-_FIELD_OF_VIEW, _FIELD_OF_VIEW, (count, 2)), rng.uniform(1, 15, count)
        angles[:, 1] *= rng.uniform(0.4, 1, count) * self._scenario.relief
        return angles, ranges * self._scale

    def _world(self, velocity: Array, from_world: Rotation) -> Array:
        """The same scatterers scan after scan. One that fades or leaves the view is replaced."""
        rows, rng = self._scatterers, self._rng
        gone = ~self._advance(rows, velocity, from_world)
        gone |= rng.random(len(rows)) < 1 / (_LIFETIME * self._scenario.radar_rate)
        rows[gone] = self._placed(*self._anywhere(int(gone.sum())), from_world)
        return self._detected(rows, velocity, from_world)

    def _traffic(self, velocity: Array, from_world: Rotation) -> Array:
        """Vehicles that drive along or against the robot's way, each until it has left the view."""
        s, rng, groups = self._scenario, self._rng, []
        for rows in self._vehicles:
            if not (visible := self._advance(rows, velocity, from_world)).any():
                angles = rng.normal([rng.uniform(-0.6, 0.6), 0.0], 0.06, (len(rows), 2))
                ranges = rng.normal(rng.uniform(4, 12) * self._scale, 0.8, len(rows))
                rows[:] = self._placed(angles, ranges, from_world)
                way = from_world.inv().apply(velocity if velocity.any() else [1.0, 0.0, 0.0])[:2]
                speed = rng.choice([-1, 1, 1]) * rng.uniform(0.6, 1.4) * max(s.speed, 1.0)
                rows[:, 3:5] = speed * way / max(float(np.linalg.norm(way)), 1e-9)
            groups.append(self._detected(rows[visible], velocity, from_world))
        return np.vstack(groups)

    def _posts(self, velocity: Array, from_world: Rotation) -> Array:
        """Evenly spaced, so that each one can be mistaken for its neighbour in the scan before."""
        s, way = self._scenario, from_world.inv().apply(velocity) * [1, 1, 0]
        speed = max(float(np.linalg.norm(way)), 1e-9)
        self._travelled += speed / s.radar_rate
        along = np.arange(-_RAIL_LENGTH, _RAIL_LENGTH, s.post_spacing) - self._travelled % s.post_spacing
        aside = _RAIL_OFFSET * np.cross([0, 0, 1], way / speed)
        rows = np.zeros((2 * len(along), 8))
        rows[:, :3] = np.vstack([np.outer(along, way / speed) + side * aside for side in (1, -1)])
        angles, _ = _polar(from_world.apply(rows[:, :3]))
        return self._detected(rows[(np.abs(angles) < _FIELD_OF_VIEW).all(1)], velocity, from_world)

    def _advance(self, rows: Array, velocity: Array, from_world: Rotation) -> Array:
        """Move them on by one scan, and say which are still in view."""
        rows[:, :3] += (rows[:, 3:6] - from_world.inv().apply(velocity)) / self._scenario.radar_rate
        angles, ranges = _polar(from_world.apply(rows[:, :3]))
        return (np.abs(angles) < _FIELD_OF_VIEW).all(1) & (ranges > 0.5) & (ranges < 20 * self._scale)

    def _placed(self, angles: Array, ranges: Array, from_world: Rotation) -> Array:
        positions = from_world.inv().apply(_directions(angles, self._scenario.planar) * ranges[:, None])
        errors = self._rng.normal(0, np.radians(self._scenario.angle_noise_deg) * 0.8, angles.shape)
        return np.hstack([positions, np.zeros_like(positions), errors])

    def _detected(self, rows: Array, velocity: Array, from_world: Rotation) -> Array:
        s, rows = self._scenario, rows[self._rng.random(len(rows)) < _DETECTED]
        angles, ranges = _polar(from_world.apply(rows[:, :3]))
        closing = (_directions(angles, s.planar) * (velocity - from_world.apply(rows[:, 3:6]))).sum(1)
        doppler = self._rng.normal(-closing, s.doppler_noise)
        return self._measured(angles + rows[:, 6:], ranges, doppler, np.multiply(s.angle_noise_deg, 0.6))

    def _measured(self, angles: Array, ranges: Array, doppler: Array, noise_deg: Array | tuple[float, float]) -> Array:
        seen = _directions(self._rng.normal(angles, np.radians(noise_deg)), self._scenario.planar)
        return np.column_stack([seen * ranges[:, None], doppler])


def _polar(points: Array) -> tuple[Array, Array]:
    x, y, z = points.T
    return np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]), np.linalg.norm(points, axis=1)


def _directions(angles: Array, planar: bool) -> Array:
    azimuth, elevation = angles[:, 0], np.zeros(len(angles)) if planar else angles[:, 1]
    return np.column_stack(
        [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
    )
