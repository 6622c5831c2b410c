"""MAVLink to PX4 and ArduPilot, with no ROS in it: the body's velocity goes out, and the autopilot's IMU comes in."""
