"""Quality of service: ROS's `qos_overrides` parameters, and matching what a publisher offers."""

from collections.abc import Callable
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, HistoryPolicy, LivelinessPolicy, QoSProfile, ReliabilityPolicy

from creve_ros.errors import CreveError

PREFIX = "qos_overrides."


def _choice(policy: Any) -> Callable[[Any], Any]:
    return lambda value: {name.lower(): item for name, item in policy.__members__.items() if name != "UNKNOWN"}[value]


def _count(value: Any) -> int:
    if type(value) is not int or not 0 <= value < 2**63:
        raise ValueError
    return value


def _duration(value: Any) -> Duration:
    return Duration(nanoseconds=_count(value))


_POLICIES: dict[str, tuple[Callable[[Any], Any], str]] = {
    "reliability": (_choice(ReliabilityPolicy), "reliable or best_effort"),
    "durability": (_choice(DurabilityPolicy), "volatile or transient_local"),
    "history": (_choice(HistoryPolicy), "keep_last or keep_all"),
    "liveliness": (_choice(LivelinessPolicy), "automatic or manual_by_topic"),
    "depth": (_count, "a whole number"),
    **dict.fromkeys(
        ("deadline", "lifespan", "liveliness_lease_duration"), (_duration, "a whole number of nanoseconds")
    ),
    "avoid_ros_namespace_conventions": (bool, "true or false"),
}


def parse(name: str, value: Any) -> Any:
    """The value of a parameter such as qos_overrides./radar/points.subscription.reliability."""
    if (policy := name.rpartition(".")[2]) not in _POLICIES:
        raise CreveError(f"parameter '{name}' must end with one of {', '.join(_POLICIES)}")
    convert, allowed = _POLICIES[policy]
    try:
        return convert(value)
    except (KeyError, TypeError, ValueError):
        raise CreveError(f"parameter '{name}' is {value!r}, but must be {allowed}") from None


def overrides(node: Node, topic: str, side: str) -> dict[str, Any]:
    """The policies that the node's parameters set for a `publisher` or a `subscription`."""
    found = node.get_parameters_by_prefix(f"{PREFIX}{node.resolve_topic_name(topic)}.{side}")
    return {policy: parse(policy, parameter.value) for policy, parameter in found.items()}


def profile(node: Node, topic: str, side: str, **defaults: Any) -> QoSProfile:
    return QoSProfile(**(defaults | overrides(node, topic, side)))


def offered_reliability(node: Node, topic: str) -> ReliabilityPolicy | None:
    """The best that connects to every publisher. None while there is no publisher."""
    offers = {info.qos_profile.reliability for info in node.get_publishers_info_by_topic(topic)}
    if not offers:
        return None
    return ReliabilityPolicy.RELIABLE if offers == {ReliabilityPolicy.RELIABLE} else ReliabilityPolicy.BEST_EFFORT
