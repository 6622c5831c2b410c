"""What the launch files share: the node, its arguments, and what a parent launch file has set for it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from creve_ros.parameter_file import NODE_NAME, NoSectionError, read_parameters

NODE_ARGUMENTS = (
    ("params_file", "", "parameter file, such as the one that `creve calibrate` writes"),
    ("radar_topic", "", "the topic of the radar's clouds"),
    ("imu_topic", "", "the Imu topic"),
    ("platform", "", "wheeled or free"),
    ("namespace", "", "the node's namespace"),
    ("use_sim_time", "", "true to follow /clock"),
)
_PARAMETERS = {"radar_topic": "radar.topic", "imu_topic": "imu.topic", "platform": "platform"}


def declarations(*arguments: tuple[str, str | None, str]) -> list[Any]:
    """These and the node's, so that `--show-args` lists them all."""
    from launch.actions import DeclareLaunchArgument

    own = {name for name, _, _ in arguments}
    listed = [*arguments, *(argument for argument in NODE_ARGUMENTS if argument[0] not in own)]
    return [DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in listed]


def is_true(text: object) -> bool:
    return str(text).lower() in ("true", "1")


def namespace(given: Mapping[str, Any]) -> str | None:
    """None also where a parent has pushed its own `namespace` argument, which we see too."""
    ours, pushed = given["namespace"].strip("/"), given.get("ros_namespace") or ""
    return None if not ours or pushed.endswith(f"/{ours}") else given["namespace"]


def full_namespace(given: Mapping[str, Any]) -> str:
    own = namespace(given) or ""
    parts = f"{'' if own.startswith('/') else given.get('ros_namespace') or ''}/{own}".split("/")
    return "/" + "/".join(filter(None, parts))


def params_file(given: Mapping[str, Any]) -> Path | None:
    path = Path(given["params_file"]).expanduser() if given["params_file"] else None
    if path and not path.is_file():  # launch_ros would only warn, and run on the defaults
        raise FileNotFoundError(f"there is no parameter file {path}: correct params_file")
    return path


def parameters_in(path: Path | None, given: Mapping[str, Any], node: str = NODE_NAME) -> dict[str, Any]:
    """What a file holds for a node in this launch file's namespace."""
    try:
        return read_parameters(path, f"{full_namespace(given).rstrip('/')}/{node}") if path else {}
    except NoSectionError:
        return {}


def inherited(given: Mapping[str, Any], node: str = NODE_NAME) -> dict[str, Any]:
    """What a parent's SetParameter and SetParametersFromFile hand to a node."""
    parameters: dict[str, Any] = {}
    for item in given.get("global_params", ()):
        parameters |= dict([item]) if isinstance(item, tuple) else parameters_in(Path(item), given, node)
    return parameters


def creve_node(given: Mapping[str, Any], defaults: Mapping[str, Any] | None = None) -> Any:
    """The node. Arguments beat params_file, which beats a parent's parameters, which beat `defaults`.

    SetParameter would not do for the defaults: once a parent has used it, it leaks out of a group to later nodes.
    """
    from launch_ros.actions import Node

    parents = inherited(given) if defaults else {}
    defaults = {name: value for name, value in (defaults or {}).items() if name not in parents}
    overrides = {parameter: given[argument] for argument, parameter in _PARAMETERS.items() if given[argument]}
    if given["use_sim_time"]:
        overrides["use_sim_time"] = is_true(given["use_sim_time"])
    return Node(
        package="creve_ros",
        executable="creve_node",
        name=NODE_NAME,
        namespace=namespace(given),
        parameters=[source for source in (defaults, params_file(given), overrides) if source],
        output="screen",
    )
