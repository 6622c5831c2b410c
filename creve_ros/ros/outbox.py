"""Each scan's twists and points. All but `~/twist` are only built while someone listens."""

from array import array
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistWithCovarianceStamped
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2, PointField

from creve_ros.core.geometry import UNOBSERVED_VARIANCE
from creve_ros.core.types import Estimate, Mask, Velocity
from creve_ros.pipeline.body import Body, rate_of
from creve_ros.pipeline.cloud import TABLE_FIELDS
from creve_ros.pipeline.pipeline import Output
from creve_ros.ros.messages import fill_twist, publisher, stamped


class Outbox:
    def __init__(self, node: Node, body: Body) -> None:
        self._body = body
        self._message = TwistWithCovarianceStamped()  # filled anew each time: building one costs as much as sending it
        self._twist, self._body_twist, self._fused = (
            publisher(node, TwistWithCovarianceStamped, f"~/{name}") for name in ("twist", "twist_body", "twist_fused")
        )
        self._static, self._moving = (
            publisher(node, PointCloud2, f"~/{name}_points", 10) for name in ("static", "moving")
        )

    def publish_twist(self, output: Output, estimate: Estimate) -> None:
        self._twist.publish(self._radar_twist(output, estimate, Velocity(estimate.velocity, estimate.covariance)))

    def publish_the_rest(self, output: Output, estimate: Estimate) -> None:
        if self._fused.get_subscription_count():
            fused = Velocity(estimate.fused_velocity, estimate.fused_covariance)
            self._fused.publish(self._radar_twist(output, estimate, fused))
        if output.mounting and self._body_twist.get_subscription_count():
            fill_twist(self._message.twist, *self._body.twist(output, estimate, output.mounting))
            self._body_twist.publish(stamped(self._message, output.stamp, self._body.frame))
        if self._static.get_subscription_count():
            self._static.publish(_cloud(output, estimate.static))
        if self._moving.get_subscription_count():
            self._moving.publish(_cloud(output, estimate.used & ~estimate.static))

    def _radar_twist(self, output: Output, estimate: Estimate, linear: Velocity) -> Any:
        rate, variance = rate_of(output, estimate)
        turned = (rate.dot(output.mounting.rotation), variance) if output.mounting else (0 * rate, UNOBSERVED_VARIANCE)
        fill_twist(self._message.twist, linear, *turned)
        return stamped(self._message, output.stamp, output.radar_frame)


def _cloud(output: Output, chosen: Mask) -> Any:
    """The chosen points: of a PointCloud2, with all the fields that they came with."""
    source, cloud = output.scan.message, output.scan.cloud
    message = stamped(PointCloud2(), output.stamp, output.radar_frame)
    if hasattr(source, "fields"):
        message.fields, message.point_step, message.is_bigendian = source.fields, source.point_step, source.is_bigendian
    else:
        message.fields = [
            PointField(name=name, offset=4 * k, datatype=PointField.FLOAT32, count=1)
            for k, name in enumerate(TABLE_FIELDS)
        ]
        message.point_step = 4 * len(TABLE_FIELDS)
    message.height, message.width, message.is_dense = 1, int(np.count_nonzero(chosen)), True
    if cloud and cloud.records is not None:
        message.data = array("B", cloud.records[chosen.reshape(cloud.records.shape[:2])].tobytes())
    message.row_step = len(message.data)
    return message
