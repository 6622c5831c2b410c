"""The publishers of the pipeline's outputs. All messages but `~/twist` and /tf are only built while someone listens."""

from importlib.util import find_spec

from rclpy.node import Node

from creve_ros.config import Config
from creve_ros.errors import CreveError
from creve_ros.messages.outgoing import TF, TOPICS, TWIST
from creve_ros.pipeline.outputs import ImuOutput, OdometryOutput, Output
from creve_ros.ros.common import message_class, new_message, publisher


class Outbox:
    def __init__(self, node: Node, config: Config) -> None:
        topics = (*TOPICS, TF) if config.publish_tf else TOPICS
        if config.publish_tf and find_spec("tf2_msgs") is None:
            raise CreveError("publish_tf needs the ROS package tf2_msgs: install it, or set publish_tf to false")
        self._publishers = {
            each: publisher(node, message_class(each.message_type), each.name, each.depth) for each in topics
        }
        # Each is filled anew every time, as building one costs as much as sending it.
        self._messages = {topic: new_message(topic.message_type) for topic in topics}
        self._between_scans = {ImuOutput, OdometryOutput} if config.odom_rate else {ImuOutput}
        self._subscribed = [TWIST]

    def look_for_listeners(self) -> set[type]:
        """Returns the outputs that are wanted between the scans."""
        self._subscribed = [
            topic for topic, each in self._publishers.items() if topic in (TWIST, TF) or each.get_subscription_count()
        ]
        return {topic.output for topic in self._subscribed} & self._between_scans

    def publish(self, output: Output) -> None:
        for topic in self._subscribed:
            if topic.output is type(output) and (message := topic.fill(self._messages[topic], output, new_message)):
                self._publishers[topic].publish(message)
