# The paper's settings for the IRS trials Difficult and Dark Fast. This has not been run on that data set.
/**:
  ros__parameters:
    gamma_min: 0.01
    gamma_max: 1.25
    radar:
      topic: /sensor_platform/radar/scan
    imu:
      topic: /sensor_platform/imu
