"""Messages to samples: point layouts, IMU units, stamps and frames. Takes rclpy and rosbags messages alike."""
