summary: Attitude of a rigid satellite about one axis; a double integrator
source: Pattipati, ECE 6095, lecture 11. The limits and the step are chosen here.
inputs: {torque: N m}
outputs: {angle: rad}
states: {angle: rad, rate: rad/s}
units: {J: kg m^2}
plant:
  A: [[0, 1], [0, 0]]
  B: [[0], [1/J]]
  C: [[1, 0]]
  parameters: {J: 1}
sample_time: 0.5
actuator: {min: -1, max: 1}
step_size: 0.1
