"""The evidence on a set-up, and its fit. The node, `calibrate` and `check` all use this one copy."""
