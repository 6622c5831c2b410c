# From `creve calibrate`; +- is one standard deviation.
# front.mounting.rotation_xyzw: [-0.003342, -0.000349, -8e-05, 0.999994]  (+- 0.74, 0.69, 0.66 degrees about x, y, z)
# front.mounting.translation: [0.3329, -0.0002, 0.0975]  (+- 0.0103, 0.0105, 0.0111 m)
# front.radar.delay: 0.0014  (+- 0.0020 s)
# front.radar.doppler_sign: 1  (the other sign does not fit)
# rear.mounting.rotation_xyzw: [-0.000624, 0.000499, 1.0, 0.000549]  (+- 0.75, 0.71, 0.66 degrees about x, y, z)
# rear.mounting.translation: [-0.3351, -0.0013, 0.0999]  (+- 0.0106, 0.0105, 0.0111 m)
# rear.radar.delay: -0.0005  (+- 0.0020 s)
# rear.radar.doppler_sign: 1  (the other sign does not fit)
/**:
  ros__parameters:
    radars: [front, rear]
    front:
      radar:
        topic: /front/points
        delay: 0.0014
        doppler_sign: 1
      mounting:
        rotation_xyzw: [-0.003342, -0.000349, -8.0e-05, 0.999994]
        translation: [0.3329, -0.0002, 0.0975]
    rear:
      radar:
        topic: /rear/points
        delay: -0.0005
        doppler_sign: 1
      mounting:
        rotation_xyzw: [-0.000624, 0.000499, 1.0, 0.000549]
        translation: [-0.3351, -0.0013, 0.0999]
