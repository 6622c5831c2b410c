"""TI's out-of-box firmware of SDK 3 over its two serial ports. Nothing here needs ROS."""
