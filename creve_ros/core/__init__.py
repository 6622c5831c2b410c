"""The mathematics: no ROS, no files, no clock, no printing."""
