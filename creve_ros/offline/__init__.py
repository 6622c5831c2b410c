"""What the `creve` command does with recordings: replay, evaluation, calibration and simulation."""
