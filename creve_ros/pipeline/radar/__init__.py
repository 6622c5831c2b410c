"""A radar's records: read, joined into scans, held for the IMU, estimated and reviewed."""
