summary: Shaft angle of a small geared DC motor
source: Boukas and Al-Sunni, Mechatronic Systems (2011), sections 1.3 and 11.3. The book gives K no unit.
inputs: {voltage: V}
outputs: {angle: rad}
states: {angle: rad, speed: rad/s}
units: {K: rad/s per V, tau: s}
plant:
  A: [[0, 1], [0, -1/tau]]
  B: [[0], [K/tau]]
  C: [[1, 0]]
  parameters: {K: 48.91, tau: 0.063921}
sample_time: 0.005
actuator: {min: -24, max: 24}
step_size: 0.5236
