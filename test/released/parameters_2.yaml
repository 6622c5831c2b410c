/**:
  ros__parameters:
    method: creve
    platform: wheeled
    self_calibration: true
    radars: [front, rear]
    gamma_min: [0.04, 0.04, 0.04]
    gamma_max: [0.75, 0.75, 0.75]
    prediction_timeout: 4.0
    odom_frame_id: odom
    body_frame_id: ''
    publish_tf: false
    odom_rate: 0.0
    radar:
      topic: radar/points
      frame_id: ''
      delay: 0.0
      doppler_field: ''
      doppler_sign: 1.0
      doppler_scale: 1.0
      range_scale: 1.0
      doppler_step: 0.0
      max_doppler: 0.0
      forward_axis: auto
      trigger_topic: ''
      trigger_offset: 0.0
      max_backlog: 0.25
    imu:
      topic: imu/data
      gyro_topic: ''
      frame_id: ''
      accel_unit: auto
      gyro_unit: rad/s
      timeout: 0.5
      accel_noise: 0.02
      gyro_noise: 0.002
    gate:
      min_range: 0.25
      max_range: 1000.0
      max_azimuth_deg: 180.0
      max_elevation_deg: 90.0
      min_snr: -1000.0
    ransac:
      inlier_threshold: 0.15
      zero_threshold: 0.05
      success_probability: 0.99
      outlier_probability: 0.4
    front:
      mounting:
        rotation_xyzw: [0.0, 0.0, 0.0, 1.0]
        translation: [0.3333333333333333, 0.0, 0.1]
      radar:
        topic: front/points
    rear:
      mounting:
        rotation_xyzw: [0.0, 0.0, 1.0, 6.123233995736766e-17]
        translation: [-0.3333333333333333, 4.082155997157844e-17, 0.1]
      radar:
        topic: rear/points
        delay: 0.05
      gate:
        max_range: 30.0
