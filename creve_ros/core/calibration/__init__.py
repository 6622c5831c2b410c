"""Self-calibration: testing a radar's set-up against its data. Start at `calibrator.py`, beside docs/method.md."""
