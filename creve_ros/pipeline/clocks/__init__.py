"""Judging the sensors' stamps, and repairing them."""
