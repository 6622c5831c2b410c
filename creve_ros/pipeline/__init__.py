"""Messages to samples, one clock, and health. Takes rclpy and rosbags messages alike."""
