"""The order of imports that docs/architecture.md gives, and that no module reaches far into another's objects."""

import ast

import pytest

from support import ROOT

PACKAGE = ROOT / "creve_ros"
LAYERS = {  # each may import from those before it
    "creve_ros": (
        "errors text_file staging serial_port process build config parameter_file launch_arguments core pipeline "
        "calibration_file estimator messages ti autopilot recordings simulator ros commands cli"
    ),
    "creve_ros.core": (
        "compiler algebra blocks geometry sequential types inertial setup radar creve reference calibration "
        "probation rig"
    ),
}
MAY_ALSO_IMPORT = {"creve_ros.config": ["creve_ros.parameter_file"]}  # for `Config.from_file`
LIBRARIES = {  # and who may use each
    "rclpy": ("ros", "commands"),
    "rosbags": ("messages.definitions", "recordings", "simulator"),
    "matplotlib": ("commands",),
    "pymavlink": ("autopilot",),
    "pypcd4": ("recordings.plain.scan_file",),
    "rich": ("commands.live",),
}
PIPELINE_INTERFACE = ("pipeline", "records", "outputs", "status", "health", "stamps")
VALUES_OF_THE_INTERFACE = ("radar.cloud", "radar.layouts", "radar.findings", "imu.units", "clocks.check", "transforms")
TREES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts): ast.parse(file.read_text())
    for file in PACKAGE.rglob("*.py")
}


def imports(module):
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def is_within(name, *packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_one_way(package):
    order, depth = LAYERS[package].split(), package.count(".") + 1
    layers = {module: module.split(".")[depth] for module in TREES if is_within(module, package)}
    assert set(layers.values()) == {*order, "__init__"}
    upwards = [
        (module, name)
        for module, layer in layers.items()
        for name in imports(module)
        if layer != "__init__" and is_within(name, package) and order.index(name.split(".")[depth]) > order.index(layer)
    ]
    assert [(module, name) for module, name in upwards if not is_within(name, *MAY_ALSO_IMPORT.get(module, ()))] == []


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_heavy_library_stays_in_its_layers(library):
    users = {module for module in TREES if any(is_within(name, library) for name in imports(module))}
    assert users
    assert [user for user in users if not is_within(user.removeprefix("creve_ros."), *LIBRARIES[library])] == []


def test_nothing_outside_the_pipeline_imports_what_holds_its_state():
    allowed = [f"creve_ros.pipeline.{name}" for name in (*PIPELINE_INTERFACE, *VALUES_OF_THE_INTERFACE)]
    outside = [module for module in TREES if not is_within(module, "creve_ros.pipeline")]
    used = {name for module in outside for name in imports(module) if is_within(name, "creve_ros.pipeline")}
    assert [name for name in used if not is_within(name, *allowed)] == []


def test_no_chain_of_attributes_has_five_names():
    def length(node):
        return (
            length(node.value) + isinstance(node, ast.Attribute)
            if isinstance(node, ast.Attribute | ast.Subscript)
            else 1
        )

    assert [ast.unparse(node) for tree in TREES.values() for node in ast.walk(tree) if length(node) >= 5] == []
