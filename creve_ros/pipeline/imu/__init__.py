"""The IMU's records, to samples in SI units on a sound clock."""
