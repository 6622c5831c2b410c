# A start for TI's ROS 2 driver with iwr6843aop_ego_velocity.cfg. `creve calibrate --config` adds the mounting.
/**:
  ros__parameters:
    radar:
      topic: /ti_mmwave/radar_scan_pcl
      delay: 0.117  # one frame period, and the chip's own time
