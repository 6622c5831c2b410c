"""Stamps and frame names."""

SECOND = 1_000_000_000  # stamps are whole nanoseconds, which a float cannot hold

# TI's ROS 2 driver labels its clouds `map`. A filter would rotate a twist in such a frame by the robot's pose.
_WORLD_FRAMES = ("map", "odom", "world", "earth")


def format_stamp(stamp: int) -> str:
    seconds, rest = divmod(abs(stamp), SECOND)
    return f"{'-' if stamp < 0 else ''}{seconds}.{rest:09d}"


def sensor_frame(configured: str, received: str, default: str) -> str:
    """The frame to publish under. tf2 refuses a leading slash."""
    received = received.lstrip("/")
    return configured.lstrip("/") or (received if received and received not in _WORLD_FRAMES else default)
