summary: Position of a mass on a spring with light damping
source: Newton's second law; all the numbers are chosen here.
inputs: {force: N}
outputs: {position: m}
states: {position: m, speed: m/s}
units: {m: kg, c: N s/m, k: N/m}
plant:
  A: [[0, 1], [-k/m, -c/m]]
  B: [[0], [1/m]]
  C: [[1, 0]]
  parameters: {m: 1, c: 2, k: 20}
sample_time: 0.01
actuator: {min: -50, max: 50}
step_size: 0.1
