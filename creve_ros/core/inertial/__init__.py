"""What belongs to the robot: the IMU, the filter and the odometry."""
