# From `creve calibrate`; +- is one standard deviation.
# mounting.rotation_xyzw: [-0.001569, 0.128905, 0.000152, 0.991656]  (+- 0.94, 0.84, 0.74 degrees about x, y, z)
# mounting.translation: [0.1551, -0.0511, 0.0847]  (+- 0.0052, 0.0052, 0.0098 m)
# radar.delay: 0.0019  (+- 0.0029 s)
# radar.doppler_sign: 1  (the other sign does not fit)
/**:
  ros__parameters:
    gamma_max: 1.25
    mounting:
      rotation_xyzw: [-0.001569, 0.128905, 0.000152, 0.991656]
      translation: [0.1551, -0.0511, 0.0847]
    radar:
      delay: 0.0019
      doppler_sign: 1
