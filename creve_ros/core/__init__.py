"""The mathematics: no ROS, no files, no clock, no printing."""

from creve_ros.build import use_source_if_stale

use_source_if_stale()
