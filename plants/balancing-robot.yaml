summary: Two-wheeled robot, upright; unstable
source: >-
  Boukas and Al-Sunni, Mechatronic Systems (2011), section 11.4. The limits are those of its battery;
  the sample time and the step are chosen here.
inputs: {voltage: V}
outputs: {position: m, tilt: rad}
states: {tilt: rad, tilt_rate: rad/s, position: m, speed: m/s}
plant:
  A: [[0, 1, 0, 0], [147.2931, -0.4864, 0, -10.6325], [0, 0, 0, 1], [0, -0.0429, 0, -0.9371]]
  B: [[0], [1.4687], [0], [0.1295]]
  C: [[0, 0, 1, 0], [1, 0, 0, 0]]
sample_time: 0.005
actuator: {min: -24, max: 24}
step_size: 0.1
