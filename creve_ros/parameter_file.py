"""ROS 2 parameter files, for node and command line alike.

ROS's own parser refuses `[0, 0, 0.1]` and silently skips a section whose namespace differs, so the node uses this too.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from creve_ros.config import SPECS
from creve_ros.errors import CreveError
from creve_ros.text_file import read_text

NODE_NAME = "creve"
_MARKER = "ros__parameters"
_ROS_OWN = re.compile(r"use_sim_time|start_type_description_service|qos_overrides\..*")
_MAX_DEPTH = 12


class NoSectionError(CreveError):
    """The file is sound, but meant for other nodes."""


class _Loader(yaml.SafeLoader):
    """Refuses a key that is given twice, where YAML would silently forget the first."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def _sequence(loader: Any, node: Any) -> Any:
    return loader.construct_sequence(node)


_Loader.add_constructor("tag:yaml.org,2002:python/tuple", _sequence)  # how launch_ros writes a list


def read_parameters(path: Path, node: str | None = None) -> dict[str, Any]:
    """The file's values for us, by dotted name. `node` is the running node's full name, or None offline."""
    sections = list(_sections(_load(path), ""))
    if not sections:
        raise CreveError(f"{path} has no '{_MARKER}' section: start it with '/**:' and, indented, '{_MARKER}:'")
    names = [name for name, _ in sections]
    chosen = [name for name in names if _addresses(name, node)] if node else _offline_choice(path, names)
    parameters: dict[str, Any] = {}
    for name, content in sorted(sections, key=lambda section: "*" not in section[0]):  # a name beats a wildcard
        if name in chosen:
            if not isinstance(content, dict | None):
                raise CreveError(f"{path}: '{_MARKER}' must hold 'name: value' lines, with a space after the colon")
            parameters.update(_flatten(content or {}, ""))
    if not chosen:
        raise NoSectionError(
            f"{path} has no section for the node {node or NODE_NAME}, only {', '.join(names)}: rename one to '/**'"
        )
    return parameters


def ours(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Without the parameters that every ROS node has."""
    return {name: value for name, value in parameters.items() if not _ROS_OWN.fullmatch(name)}


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split NAME=VALUE or NAME:=VALUE, reading the value as YAML unless the parameter is text."""
    name, equals, value = text.partition("=")
    name = name.removesuffix(":").strip()
    if not equals:
        raise CreveError(f"'{text}' is not of the form NAME=VALUE, such as radar.delay=0.1")
    if name in SPECS and SPECS[name].limits is None:
        return name, value.strip("'\"")
    try:
        return name, yaml.safe_load(value)
    except yaml.YAMLError:
        raise CreveError(f"cannot read the value of '{name}', {value!r}: write a number or a list [1, 2, 3]") from None


def format_parameters(parameters: Mapping[str, Any]) -> str:
    """A parameter file that any node name accepts."""
    nested: dict[str, Any] = {}
    for name, value in parameters.items():
        group, _, key = name.rpartition(".")
        (nested.setdefault(group, {}) if group else nested)[key] = value
    return yaml.dump({"/**": {_MARKER: nested}}, Dumper=_Dumper, sort_keys=False, width=120)


class _Dumper(yaml.SafeDumper):
    """Writes lists on one line."""

    def represent_sequence(self, tag: str, sequence: Any, flow_style: bool | None = None) -> Any:
        return super().represent_sequence(tag, sequence, flow_style=True)


def _load(path: Path) -> Any:
    try:
        return yaml.load(read_text(path, "parameter file"), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise CreveError(f"{path}{line}: {error.problem}. Correct the YAML there, indenting with spaces") from None
    except (yaml.YAMLError, RecursionError):
        raise CreveError(f"{path} is not YAML: give a ROS 2 parameter file") from None


def _sections(tree: Any, name: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(tree, dict) or name.count("/") > _MAX_DEPTH:
        return
    if name and _MARKER in tree:
        yield name, tree[_MARKER]
        if stray := [key for key in tree if any(known.split(".")[0] == str(key).split(".")[0] for known in SPECS)]:
            raise CreveError(f"'{stray[0]}' stands beside '{_MARKER}': indent it further, so that it stands under it")
    for key, branch in tree.items():
        if key != _MARKER:
            yield from _sections(branch, f"{name}/{str(key).strip('/')}")


def _addresses(section: str, node: str) -> bool:
    """Whether a section is meant for a node. A bare node name counts in any namespace."""
    pattern = "".join(
        {"**": "(/[^/]+)*", "*": "/[^/]+"}.get(part, "/" + re.escape(part)) for part in section.split("/")[1:]
    )
    return bool(re.fullmatch(pattern, node)) or section == "/" + node.rpartition("/")[2]


def _offline_choice(path: Path, names: list[str]) -> list[str]:
    """With no running node to ask, take the file's word for our name and namespace."""
    candidates = sorted({name for name in names if name.endswith(f"/{NODE_NAME}")})
    namespaced = [name for name in candidates if "*" not in name and name != f"/{NODE_NAME}"]
    if len(namespaced) > 1:
        raise CreveError(f"{path} has sections for {' and '.join(namespaced)}: copy the one you mean to its own file")
    node = (namespaced or [f"/{NODE_NAME}"])[0]
    chosen = [name for name in names if name in candidates or _addresses(name, node)]
    return chosen or (names if len(names) == 1 else [])


def _flatten(tree: dict[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        name = f"{prefix}{key}"
        if isinstance(value, dict) and name not in SPECS and name.count(".") < _MAX_DEPTH:
            yield from _flatten(value, f"{name}.")
        elif value is not None or not any(known.startswith(f"{name}.") for known in SPECS):  # else an empty group
            yield name, value
