"""The node's parameters, declared from the config module."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from creve_ros.config import PER_RADAR, SPECS, Config, Spec, by_radar, spec_of, under
from creve_ros.errors import CreveError
from creve_ros.parameter_file import Addressed, NoSectionError, ours, parse_assignment, read_parameters
from creve_ros.ros import qos

Source = Path | str  # a parameter file, or [NODE:]NAME:=VALUE


def split_arguments(argv: Sequence[str]) -> tuple[list[str], list[Source]]:
    """Take the parameters out of the ROS arguments, in order, so that they get the same reading as in `creve`."""
    rest: list[str] = []
    sources: list[Source] = []
    words = iter(argv)
    for word in words:
        if word in ("--params-file", "-p", "--param"):
            value = next(words, None)
            if value is None:
                raise CreveError(f"{word} needs a value after it")
            sources.append(Path(value) if word == "--params-file" else value)
        elif rest[-1:] not in (["-r"], ["--remap"]) and ":=" in word and word.partition(":=")[0] in SPECS:
            sources.append(word)  # written as for a launch file, which ROS would take for a remapping
        else:
            rest.append(word)
    return rest, sources


def declare(node: Node, sources: Sequence[Source]) -> tuple[Config, set[str]]:
    """Read, check and declare all parameters. Also returns the names of those that were given."""
    given: dict[str, Any] = {}
    for source in sources:
        for name, value in _read(node, source).items():
            given.pop(name, None)
            given[name] = value
    config = Config.from_parameters(ours(given, say=node.get_logger().info, warn=node.get_logger().warning))
    values = config.parameters()
    for radar, own in by_radar(config).items():
        values |= {
            under(radar, name): value for name, value in own.parameters().items() if name.partition(".")[0] in PER_RADAR
        }
    for name, value in values.items():
        if spec := spec_of(name, config.radars):
            node.declare_parameter(name, None if value == [] else value, _descriptor(spec), ignore_override=True)
    for name, value in given.items():
        if name.startswith(qos.PREFIX):
            qos.parse(name, value)
            node.declare_parameter(str(name), value, ParameterDescriptor(read_only=True), ignore_override=True)
    if "use_sim_time" in given:
        if not isinstance(given["use_sim_time"], bool):
            raise CreveError(f"parameter 'use_sim_time' is {given['use_sim_time']!r}, but must be true or false")
        node.set_parameters([Parameter("use_sim_time", value=given["use_sim_time"])])
    return config, set(given)


def _read(node: Node, source: Source) -> dict[str, Any]:
    if isinstance(source, str):
        name, value = parse_assignment(source)
        addressee, _, name = name.rpartition(":")
        return {Addressed(name) if addressee else name: value} if addressee in ("", node.get_name()) else {}
    try:
        return read_parameters(source, node.get_fully_qualified_name())
    except NoSectionError as error:  # launch files often hand every node the same files
        node.get_logger().warning(str(error))
        return {}


def _descriptor(spec: Spec) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=spec.description + (f" In {spec.unit}." if spec.unit else ""),
        additional_constraints=spec.allowed(),
        read_only=not spec.live,
        dynamic_typing=not isinstance(
            spec.default, str | bool
        ),  # an integer may stand for a float, and one number for three
    )
    if spec.limits:
        low, high = map(float, spec.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    return descriptor
