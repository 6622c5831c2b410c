"""Position, velocity and attitude, carried forward by the IMU alone."""

from typing import Final, final

from creve_ros.core.algebra import Matrix3, Vector3
from creve_ros.core.inertial.samples import ImuBuffer

DOWN: Final = Vector3(0.0, 0.0, -1.0)


@final
class Strapdown:
    """Of the IMU, in a frame whose z axis points up."""

    def __init__(self, time: float, position: Vector3, velocity: Vector3, rotation: Matrix3) -> None:
        self.time = time
        self.position = position
        self.velocity = velocity
        self.rotation = rotation

    def advance(self, imu: ImuBuffer, time: float, gravity: float, accel_bias: Vector3, gyro_bias: Vector3) -> None:
        """It takes one step for each sample, so the result does not depend on how often this is called."""
        for sample in imu.between(self.time, time):
            motion, duration = imu.integrate(self.time, sample.time, accel_bias, gyro_bias), sample.time - self.time
            velocity = self.velocity + self.rotation.times(motion.velocity_change) + DOWN.scaled(gravity * duration)
            self.position = self.position.plus_scaled(self.velocity + velocity, duration / 2)
            self.time, self.velocity, self.rotation = sample.time, velocity, self.rotation @ motion.rotation
