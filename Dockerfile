# The nodes on any computer that the official ROS image exists for, a Raspberry Pi or a Jetson too. See the README.
# Start one as in: docker run --net=host --ipc=host --device=/dev/ttyUSB0 --device=/dev/ttyUSB1 creve creve_ti_radar
# This image has not been built yet. Its steps are those of the README's ROS 2 workspace.
FROM ros:jazzy-ros-base
ENV PIP_BREAK_SYSTEM_PACKAGES=1
WORKDIR /workspace
COPY . src/creve_ros
RUN apt-get update && apt-get install -y --no-install-recommends python3-pip \
    && rosdep update --rosdistro jazzy && rosdep install --from-paths src --ignore-src -y --rosdistro jazzy \
    && rm -rf /var/lib/apt/lists/*
RUN pip install --no-cache-dir "osqp>=1.0.3" "rosbags>=0.11.9" pymavlink pypcd4 rich "mypy>=2.5" \
    "numpy==$(python3 -c 'import numpy; print(numpy.__version__)')"
RUN . /opt/ros/jazzy/setup.sh && colcon build
ENV PATH=/workspace/install/creve_ros/lib/creve_ros:$PATH
ENTRYPOINT ["bash", "-c", ". /workspace/install/setup.bash && exec \"$@\"", "--"]
CMD ["creve", "demo"]
