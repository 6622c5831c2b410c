"""ROS messages to records, and outputs to ROS messages. Nothing here needs ROS."""
