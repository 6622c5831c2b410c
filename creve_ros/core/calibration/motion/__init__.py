"""The fit of the radar's motion to the IMU's, for the mounting and the delay. Start at `against_imu.py`."""
