# The paper's settings for the IRS trials Easy, Medium and Dark. This has not been run on that data set.
/**:
  ros__parameters:
    gamma_min: 0.01
    gamma_max: 0.75
    radar:
      topic: /sensor_platform/radar/scan
    imu:
      topic: /sensor_platform/imu
