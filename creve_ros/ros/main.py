"""`creve_node`: start-up, the executor and a clean exit."""

import gc
import signal
import sys
from collections.abc import Sequence

from creve_ros.errors import CreveError
from creve_ros.process import NODE_FLOORS, explain_missing_module, limit_blas_threads, require_libraries, require_ros


def main(argv: Sequence[str] | None = None) -> int:
    """Exit 0 when stopped, 2 for unusable settings."""
    limit_blas_threads()
    # A flag, where rclpy's own handler would raise in the middle of whatever is running.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    try:
        require_ros("creve_node")
        require_libraries(NODE_FLOORS)
        _run(list(sys.argv if argv is None else argv), signals)
    except CreveError as error:
        print(f"creve_node: error: {error}", file=sys.stderr)
        return 2
    except ModuleNotFoundError as error:
        print(f"creve_node: error: {explain_missing_module(error)}", file=sys.stderr)
        return 2
    for number in (signal.SIGINT, signal.SIGTERM):  # ros2 launch sends a second one while we exit
        signal.signal(number, signal.SIG_IGN)
    return 0


def _run(argv: list[str], signals: list[int]) -> None:
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    from creve_ros.ros.node import CreveNode
    from creve_ros.ros.parameters import split_arguments

    ros_arguments, sources = split_arguments(argv)
    try:
        rclpy.init(args=ros_arguments, signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy exports none of the types that it raises here
        raise CreveError(f"ROS refuses the arguments: {error}") from None
    try:
        node, executor = CreveNode(sources), SingleThreadedExecutor()
        executor.add_node(node)
        gc.freeze()  # a full collection over all that the imports left would stall a scan for tens of milliseconds
        while not signals:
            executor.spin_once()  # the node's timers wake it several times a second
        node.destroy_node()
    finally:
        rclpy.shutdown()


if __name__ == "__main__":
    sys.exit(main())
