# robot_localization, fed by creve. docs/ekf.md gives the reasons.
/**/ekf_filter_node:
  ros__parameters:
    frequency: 50.0
    two_d_mode: false
    odom_frame: odom
    base_link_frame: base_link
    world_frame: odom

    # A twist is stamped when it was measured, which can be over 0.1 s before it arrives.
    smooth_lagged_data: true
    history_length: 1.0

    # The radar's lever arm is already out.
    twist0: creve/twist_body
    twist0_queue_size: 20
    twist0_config: [false, false, false,  # x, y, z
                    false, false, false,  # roll, pitch, yaw
                    true, true, true,     # vx, vy, vz: all three, as they refer to the message's frame
                    false, false, false,  # angular: this is the gyro, which imu0 brings
                    false, false, false]

    # The EKF has no state for a gyro's bias and assumes a level start, so it takes the IMU as creve has corrected it.
    # The node's body_frame_id must be base_link_frame, as ekf.launch.py sets it: the EKF misreads a turned IMU.
    imu0: creve/imu
    imu0_queue_size: 100
    imu0_config: [false, false, false,
                  true, true, true,
                  false, false, false,
                  true, true, true,
                  false, false, false]

    # robot_localization's defaults, but for vx, vy and vz: at its 0.025 the EKF lags behind the twist, and takes
    # seconds to accept a start in motion. Humble takes no shorter form than the whole matrix.
    process_noise_covariance: [
      0.05, 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.,   # x
      0., 0.05, 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.,   # y
      0., 0., 0.06, 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.,   # z
      0., 0., 0., 0.03, 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.,   # roll
      0., 0., 0., 0., 0.03, 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.,   # pitch
      0., 0., 0., 0., 0., 0.06, 0., 0., 0., 0., 0., 0., 0., 0., 0.,   # yaw
      0., 0., 0., 0., 0., 0., 1.0, 0., 0., 0., 0., 0., 0., 0., 0.,    # vx
      0., 0., 0., 0., 0., 0., 0., 1.0, 0., 0., 0., 0., 0., 0., 0.,    # vy
      0., 0., 0., 0., 0., 0., 0., 0., 1.0, 0., 0., 0., 0., 0., 0.,    # vz
      0., 0., 0., 0., 0., 0., 0., 0., 0., 0.01, 0., 0., 0., 0., 0.,   # vroll
      0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.01, 0., 0., 0., 0.,   # vpitch
      0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.02, 0., 0., 0.,   # vyaw
      0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.01, 0., 0.,   # ax
      0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.01, 0.,   # ay
      0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0., 0.015]  # az
