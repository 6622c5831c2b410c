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

Keys may be nested or dotted. An integer may stand for a float, and a quaternion of any length is normalised. If only
one part of the mounting is given, the other is taken to be no rotation or no offset.
[Several radars](sensors.md#several-radars) repeat `radar.*`, `mounting.*` and `gate.*` under their names.

The section may be `/**`, `creve` (in any namespace) or the node's full name. Other nodes' sections are ignored. What
happens to an unknown name depends on where it comes from:

| the name is in | result |
|---|---|
| this node's own section, `-p creve:NAME:=VALUE` or `--set` | An error that suggests the nearest known name. |
| `/**`, `-p NAME:=VALUE` or a parent launch file | It is ignored and logged, with a warning if it is close to ours. |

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
