"""What the launch files share: the node's arguments, and where a parent launch file has put it."""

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


def params_file(given: Mapping[str, Any]) -> Path | None:
    path = Path(given["params_file"]).expanduser() if given["params_file"] else None
    if path and not path.is_file():  # launch_ros would only warn, and run on the defaults
        raise FileNotFoundError(f"there is no parameter file {path}: correct params_file")
    return path


def parameters_in(path: Path | None, given: Mapping[str, Any], node: str = NODE_NAME) -> dict[str, Any]:
    """What a file holds for a node in this launch file's namespace."""
    own = namespace(given) or ""
    parts = f"{'' if own.startswith('/') else given.get('ros_namespace') or ''}/{own}/{node}".split("/")
    try:
        return read_parameters(path, "/" + "/".join(filter(None, parts))) if path else {}
    except NoSectionError:
        return {}
