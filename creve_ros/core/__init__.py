"""The mathematics: no ROS, no files, no clock, no printing."""

from creve_ros.build import refuse_stale_modules

refuse_stale_modules()
