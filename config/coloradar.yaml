# The paper's settings for ColoRadar. This has not been run on that data set.
/**:
  ros__parameters:
    gamma_min: 0.04
    gamma_max: 2.0
    radar:
      topic: /mmWaveDataHdl/RScan
    imu:
      topic: /gx5/imu/data
