"""A small radar and IMU simulator with exact truth, for the demo, the tests and the benchmarks."""
