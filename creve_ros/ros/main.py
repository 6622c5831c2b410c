"""The executables `creve_node`, `creve_ti_radar` and `creve_mavlink`: start-up and a clean exit."""

import gc
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from creve_ros.errors import CreveError
from creve_ros.process import NODE_FLOORS, explain_missing_module, limit_blas_threads, require_libraries, require_ros

_Run = Callable[[list[str], Callable[[], bool]], None]  # takes the arguments, and a function that says whether to go on
_USAGE = {
    "creve_node": "creve_node --ros-args --params-file P.yaml -p NAME:=VALUE",
    "creve_ti_radar": "creve_ti_radar --ros-args -p command_port:=PORT -p data_port:=PORT -p chirp_file:=FILE.cfg",
    "creve_mavlink": "creve_mavlink --ros-args -p connection:=DEVICE|udpin:ADDRESS:PORT -p baud:=RATE",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit 0 when stopped, 2 for unusable settings."""
    return _until_stopped("creve_node", _run_estimator, argv)


def ti_radar(argv: Sequence[str] | None = None) -> int:
    """The same exit codes. It does not exit for a radar that is missing or has failed."""
    return _until_stopped("creve_ti_radar", _run_ti_radar, argv)


def mavlink(argv: Sequence[str] | None = None) -> int:
    """The same exit codes. It does not exit for an autopilot that is missing or has rebooted."""
    return _until_stopped("creve_mavlink", _run_mavlink, argv)


def _until_stopped(name: str, run: _Run, argv: Sequence[str] | None) -> int:
    arguments = list(sys.argv if argv is None else argv)
    if arguments[1:2] in (["-h"], ["--help"]):
        print(f"Usage: {_USAGE[name]}")
        return 0
    limit_blas_threads()
    # A flag, where rclpy's own handler would raise in the middle of whatever is running.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    try:
        require_ros(name)
        run(arguments, lambda: not signals)
    except CreveError as error:
        print(f"{name}: error: {error}", file=sys.stderr)
        return 2
    except ModuleNotFoundError as error:
        print(f"{name}: error: {explain_missing_module(error)}", file=sys.stderr)
        return 2
    for number in (signal.SIGINT, signal.SIGTERM):  # ros2 launch sends a second one while we exit
        signal.signal(number, signal.SIG_IGN)
    return 0


def _refuse_strays(name: str, argv: list[str]) -> None:
    """Before --ros-args, ROS only takes remappings, and ignores all else."""
    if strays := [word for word in argv[1 : [*argv, "--ros-args"].index("--ros-args")] if ":=" not in word]:
        raise CreveError(f"unknown argument {strays[0]}. Usage: {_USAGE[name]}")


@contextmanager
def _ros(arguments: list[str]) -> Iterator[None]:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy exports none of the types that it raises here
        raise CreveError(f"ROS refuses the arguments: {error}") from None
    try:
        yield
    finally:
        rclpy.shutdown()


def _run_estimator(argv: list[str], keep_going: Callable[[], bool]) -> None:
    require_libraries(NODE_FLOORS)
    from rclpy.executors import SingleThreadedExecutor

    from creve_ros.ros.node import CreveNode
    from creve_ros.ros.parameters import split_arguments

    ros_arguments, sources = split_arguments(argv)
    _refuse_strays("creve_node", ros_arguments)
    with _ros(ros_arguments):
        node, executor = CreveNode(sources), SingleThreadedExecutor()
        executor.add_node(node)
        gc.freeze()  # a full collection over all that the imports left would stall a scan for tens of milliseconds
        while keep_going():
            executor.spin_once()  # the node's timers wake it several times a second
        node.save_calibration()
        node.destroy_node()


def _run_ti_radar(argv: list[str], keep_going: Callable[[], bool]) -> None:
    from creve_ros.ros.ti_node import TiRadarNode

    _refuse_strays("creve_ti_radar", argv)
    _run_driver(TiRadarNode, argv, keep_going)


def _run_mavlink(argv: list[str], keep_going: Callable[[], bool]) -> None:
    if find_spec("pymavlink") is None:
        raise CreveError("it needs pymavlink, which the rest of creve_ros does without: run `pip install pymavlink`")
    from creve_ros.ros.mavlink_node import MavlinkNode

    _refuse_strays("creve_mavlink", argv)
    _run_driver(MavlinkNode, argv, keep_going)


def _run_driver(new_node: Callable[[], Any], argv: list[str], keep_going: Callable[[], bool]) -> None:
    with _ros(argv):
        node = new_node()
        gc.freeze()
        node.run(keep_going)
        node.destroy_node()


if __name__ == "__main__":
    sys.exit(main())
