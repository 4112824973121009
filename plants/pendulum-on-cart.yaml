summary: Inverted pendulum on a cart, upright; unstable
source: >-
  Pattipati, ECE 6095, lecture 11; these parameters give its matrices. The limits, the sample time
  and the step are chosen here.
inputs: {force: N}
outputs: {position: m, angle: rad}
states: {angle: rad, angle_rate: rad/s, position: m, speed: m/s}
units: {M: kg of cart, m: kg of bob, l: m, g: m/s^2}
plant:
  A: [[0, 1, 0, 0], [(M + m)*g/(M*l), 0, 0, 0], [0, 0, 0, 1], [-m*g/M, 0, 0, 0]]
  B: [[0], [-1/(M*l)], [0], [1/M]]
  C: [[0, 0, 1, 0], [1, 0, 0, 0]]
  parameters: {M: 1, m: 0.1, l: 1, g: 10}
sample_time: 0.02
actuator: {min: -20, max: 20}
step_size: 0.5
