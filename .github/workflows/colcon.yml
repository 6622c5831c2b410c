# This workflow has not run yet: the project was developed without ROS containers.
name: colcon

on: [push, pull_request]

jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy]
    container: ros:${{ matrix.distro }}-ros-base
    defaults:
      run:
        shell: bash
    env:
      PIP_BREAK_SYSTEM_PACKAGES: "1"
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/creve_ros
      - name: Install dependencies, keeping the distribution's NumPy
        run: |
          apt-get update
          apt-get install -y python3-pip
          rosdep update --rosdistro ${{ matrix.distro }}
          rosdep install --from-paths src --ignore-src -y --rosdistro ${{ matrix.distro }}
          pip install "osqp>=1.0.3" "mypy>=2.5" "rosbags>=0.11.9" "numpy==$(python3 -c 'import numpy; print(numpy.__version__)')"
      - name: Build and test
        run: |
          source /opt/ros/${{ matrix.distro }}/setup.bash
          python3 -c 'import launch_pytest'  # or its tests would be skipped
          colcon build
          source install/setup.bash
          colcon test --event-handlers console_direct+ --return-code-on-test-failure
          colcon test-result --verbose
