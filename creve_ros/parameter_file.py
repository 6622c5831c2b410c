"""ROS 2 parameter files, for node and command line alike.

ROS's own parser refuses `[0, 0, 0.1]` and silently skips a section whose namespace differs, so the node uses this too.
"""

import difflib
import itertools
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from creve_ros.config import MAX_DEPTH, PER_RADAR, SPECS, flattened, known_names, spec_of, suggestion
from creve_ros.errors import CreveError
from creve_ros.text_file import read_text

NODE_NAME = "creve"
_MARKER = "ros__parameters"
_ROS_OWN = re.compile(r"use_sim_time|start_type_description_service|qos_overrides\..*")
# What other nodes are known to call their own parameters.
_COMMON_KEYS = ("topic", "frame_id", "timeout", "min_range", "max_range", "accel_noise", "gyro_noise", "translation")
_COMMON_NAMES = (
    "imu.topic",
    "radar.topic",
    "imu.frame.id",
    "radar.frame.id",
    "imu.timeout",
    "imu.accel.noise",
    "imu.gyro.noise",
)


class Addressed(str):
    """The name of a parameter from a section that is this node's alone."""


class NoSectionError(CreveError):
    """The file is sound, but meant for other nodes."""


class _Mapping(dict[Any, Any]):
    repeated = ""  # where a key is given twice, of which YAML silently forgets the first


class _Loader(yaml.SafeLoader):
    """Notes the keys that are given twice."""


def _mapping(loader: Any, node: Any) -> Iterator[_Mapping]:
    yield (mapping := _Mapping())
    seen = set()
    for key, value in node.value:
        is_a_node = isinstance(value, yaml.MappingNode) and any(inner.value == _MARKER for inner, _ in value.value)
        if str(key.value) in seen and (not is_a_node or str(key.value).endswith(("*", NODE_NAME))):
            mapping.repeated = f"line {key.start_mark.line + 1}: '{key.value}'"
        seen.add(str(key.value))
    mapping.update(loader.construct_mapping(node))


def _sequence(loader: Any, node: Any) -> Any:
    return loader.construct_sequence(node)


_Loader.add_constructor("tag:yaml.org,2002:map", _mapping)
_Loader.add_constructor("tag:yaml.org,2002:python/tuple", _sequence)  # how launch_ros writes a list


def read_parameters(path: Path, node: str | None = None) -> dict[str, Any]:
    """The file's values for us, by dotted name. `node` is the running node's full name, or None offline."""
    tree = _load(path)
    sections = list(_sections(tree, ""))
    if not sections:
        raise CreveError(f"{path} has no '{_MARKER}' section: start it with '/**:' and, indented, '{_MARKER}:'")
    if tree.repeated:
        raise CreveError(f"{path}, {tree.repeated} is given twice. Correct the YAML there")
    names = [name for name, _ in sections]
    chosen = [name for name in names if _addresses(name, node)] if node else _offline_choice(path, names)
    parameters: dict[str, Any] = {}
    for name, section in sorted(sections, key=lambda section: "*" not in section[0]):  # a name beats a wildcard
        if name in chosen:
            _require_tidy(path, section)
            if not isinstance(content := section[_MARKER], dict | None):
                raise CreveError(f"{path}: '{_MARKER}' must hold 'name: value' lines, with a space after the colon")
            for key, value in flattened(content or {}):
                parameters.pop(key, None)
                parameters[key if name.endswith("*") else Addressed(key)] = value
    if not chosen:
        raise NoSectionError(
            f"{path} has no section for the node {node or NODE_NAME}, only {', '.join(names)}: rename one to '/**'"
        )
    return parameters


def ours(
    parameters: Mapping[str, Any],
    meant_for_us: Collection[str] = (),
    say: Callable[[str], object] = lambda text: None,
    warn: Callable[[str], object] = lambda text: None,
) -> dict[str, Any]:
    """Without the parameters that every ROS node has, and without those that may be meant for other nodes.

    A shared `/**` section, or a launch file, hands all its parameters to every node. So an unknown name is only kept,
    for `Config` to refuse, if it was addressed to this node. One that is near a name of ours gets a warning.
    """
    radars = SPECS["radars"].parse("radars", parameters.get("radars"))
    known, kept, foreign = known_names(radars), {}, []
    for name, value in parameters.items():
        if _ROS_OWN.fullmatch(name):
            continue
        if name in known or name in meant_for_us or isinstance(name, Addressed):
            kept[str(name)] = value
        elif _is_misspelt(name, known):
            warn(f"'{name}' is ignored, as it may be another node's parameter. If not, {suggestion(name, radars)}")
        else:
            foreign.append(name)
    if foreign:
        say(f"these parameters are taken to be other nodes', and are ignored: {', '.join(foreign):.300}")
    return kept


def _is_misspelt(name: str, known: list[str]) -> bool:
    """A letter or two off, cut short, or one of our keys in the wrong group."""
    group, _, key = name.rpartition(".")
    groups = {other.rpartition(".")[0] for other in known}
    if name.partition(".")[2] in SPECS and group.rpartition(".")[2] in PER_RADAR:  # of a radar that is not listed
        return True
    if group.rpartition(".")[2] in ("mounting", "gate", "ransac") or (name in groups and name not in ("imu", "radar")):
        return True
    for other in known:
        other_group, _, other_key = other.rpartition(".")
        if key == other_key and group in groups and (group or key not in _COMMON_KEYS):
            return True
        if group and group == other_group and len(key) > 3 and other_key.startswith(key):
            return True
        if _slips(name.lower(), other) <= 1 + (len(other) > 8) and name.replace("_", ".") not in _COMMON_NAMES:
            return True
    return False


def _slips(a: str, b: str) -> int:
    """Roughly, how many letters differ."""
    if sorted(a) == sorted(b):
        return sum(x != y for x, y in zip(a, b)) // 2
    changes = difflib.SequenceMatcher(None, a, b).get_opcodes()
    return sum(max(i2 - i1, j2 - j1) for tag, i1, i2, j1, j2 in changes if tag != "equal")


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split NAME=VALUE or NAME:=VALUE, reading the value as YAML unless the parameter is text."""
    name, equals, value = text.partition("=")
    name = name.removesuffix(":").strip()
    if not equals:
        raise CreveError(f"'{text}' is not of the form NAME=VALUE, such as radar.delay=0.1")
    if (spec := spec_of(name, [name.partition(".")[0]])) and spec.is_text:
        return name, value.strip("'\"")
    try:
        return name, yaml.safe_load(value)
    except yaml.YAMLError:
        raise CreveError(f"cannot read the value of '{name}', {value!r}: write a number or a list [1, 2, 3]") from None


def format_parameters(parameters: Mapping[str, Any]) -> str:
    """A parameter file that any node name accepts."""
    nested: dict[str, Any] = {}
    for name, value in parameters.items():
        *groups, key = name.split(".")
        branch = nested
        for group in groups:
            branch = branch.setdefault(group, {})
        branch[key] = value
    return yaml.dump({"/**": {_MARKER: nested}}, Dumper=_Dumper, sort_keys=False, width=120)


class _Dumper(yaml.SafeDumper):
    """Writes lists on one line. Text that ROS's parser could take for a number or a switch is quoted."""

    def represent_scalar(self, tag: str, value: str, style: str | None = None) -> Any:
        is_ambiguous = tag.endswith(":str") and re.fullmatch(r"[-+.\d].*|[yn]|nan|inf(inity)?", value, re.IGNORECASE)
        return super().represent_scalar(tag, value, "'" if is_ambiguous else style)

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
    """Each node's name, and the mapping that holds its marker."""
    if not isinstance(tree, dict) or name.count("/") > MAX_DEPTH:
        return
    if name and _MARKER in tree:
        yield name, tree
    for key, branch in tree.items():
        if key != _MARKER:
            yield from _sections(branch, f"{name}/{str(key).strip('/')}")


def _require_tidy(path: Path, section: _Mapping) -> None:
    """Only our own sections are held to this: what is amiss in another node's is that node's business."""
    for key, branch in section.items():
        is_a_node = any(_sections(branch, "/")) or key == _MARKER
        if not is_a_node and any(known.split(".")[0] == str(key).split(".")[0] for known in SPECS):
            raise CreveError(f"'{key}' stands beside '{_MARKER}': indent it further, so that it stands under it")
    trees: list[Any] = [section]
    for tree in itertools.islice(trees, 10_000):
        if tree.repeated:
            raise CreveError(f"{path}, {tree.repeated} is given twice. Correct the YAML there")
        trees += [
            branch
            for key, branch in tree.items()
            if isinstance(branch, dict) and (tree is not section or key == _MARKER)
        ]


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
