"""Prints docs/parameters.md from the config module: `make docs`."""

from creve_ros.config import SPECS

INTRODUCTION = """\
# Parameters

<!-- Generated from creve_ros/config.py by `make docs`. -->

The node and the `creve` command read the same ROS 2 parameter file. `--set NAME=VALUE` (command) and `-p NAME:=VALUE`
(node) override it.

```yaml
/**:
  ros__parameters:
    radar: {topic: /ti_mmwave/radar_scan_pcl, delay: 0.115}
    mounting.rotation_xyzw: [0, 0, 0.707, 0.707]
    mounting.translation: [0.5, 0, 0]
```

Keys may be nested or dotted, integers stand for floats, and a quaternion of any length is normalised. The section may
be `/**`, `creve` (in any namespace) or the node's full name; other nodes' sections are ignored. An unknown key is
refused with the nearest name if it stands in this node's own section, or looks like one of these misspelt; otherwise
it is taken to be another node's, and logged. If only one half of the mounting is given, the other is no rotation or no
offset. [Several radars](sensors.md#several-radars) repeat `radar.*`, `mounting.*` and `gate.*` under their names.

Parameters marked *live* can be changed with `ros2 param set` while the node runs.

| name | default | allowed | meaning |
|---|---|---|---|"""


def main() -> None:
    print(INTRODUCTION)
    for name, spec in SPECS.items():
        value = next(iter(spec.default), None) if isinstance(spec.default, tuple) else spec.default
        value = str(value).lower() if isinstance(value, bool) else value
        text = f"{value:g}" if isinstance(value, float) else f"`{value}`"
        default = "unset" if value in (None, "") else text
        allowed = f"{spec.allowed()} {spec.unit}".strip()
        print(f"| `{name}` | {default} | {allowed} | {spec.description}{' *Live.*' * spec.live} |")


if __name__ == "__main__":
    main()
