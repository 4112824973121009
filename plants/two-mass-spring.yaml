summary: Two masses joined by a spring; the force is on one and the sensor on the other
source: >-
  Wie and Bernstein, doi:10.2514/3.20949, as transcribed in hirokawa/cdmtb. The benchmark lets k range
  from 0.5 to 2. The sample time and the step are chosen here.
inputs: {force: N}
outputs: {position_2: m}
states: {position_1: m, position_2: m, speed_1: m/s, speed_2: m/s}
units: {m1: kg, m2: kg, k: N/m}
plant:
  A: [[0, 0, 1, 0], [0, 0, 0, 1], [-k/m1, k/m1, 0, 0], [k/m2, -k/m2, 0, 0]]
  B: [[0], [0], [1/m1], [0]]
  C: [[0, 1, 0, 0]]
  parameters: {m1: 1, m2: 1, k: 1}
sample_time: 0.1
actuator: {min: -1, max: 1}
step_size: 1
