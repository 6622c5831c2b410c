from importlib.util import find_spec

import pytest


@pytest.fixture
def rig():
    if find_spec("rclpy") is None:
        pytest.skip("needs ROS 2")
    from rig import Rig

    from creve_ros.offline.play import ros_node

    with ros_node("test_rig") as node:
        yield Rig(node)
