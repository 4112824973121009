summary: Speed of a small geared DC motor
source: Boukas and Al-Sunni, Mechatronic Systems (2011), sections 2.7.1 and 11.2. The book gives K no unit.
inputs: {voltage: V}
outputs: {speed: rad/s}
states: {speed: rad/s}
units: {K: rad/s per V, tau: s}
plant:
  A: [[-1/tau]]
  B: [[K/tau]]
  C: [[1]]
  parameters: {K: 48.91, tau: 0.063921}
sample_time: 0.0063921
actuator: {min: -24, max: 24}
step_size: 100
