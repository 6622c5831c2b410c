"""The commands that talk to running nodes over DDS."""
