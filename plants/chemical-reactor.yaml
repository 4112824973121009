summary: Batch reactor with two inputs and two outputs; unstable
source: >-
  A and B are example 1 of Kautsky, Nichols and Van Dooren (1985), as transcribed in Modelica_LinearSystems2;
  C is the pair of outputs that the batch reactor benchmark is used with. The model is in scaled units.
  The limits and the step are chosen here.
inputs: {u1: scaled, u2: scaled}
outputs: {y1: scaled, y2: scaled}
states: {x1: scaled, x2: scaled, x3: scaled, x4: scaled}
plant:
  A:
    - [1.38, -0.2077, 6.715, -5.676]
    - [-0.5814, -4.29, 0, 0.675]
    - [1.067, 4.273, -6.654, 5.893]
    - [0.048, 4.273, 1.343, -2.104]
  B: [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]]
  C: [[1, 0, 1, -1], [0, 1, 0, 0]]
sample_time: 0.01
actuator: {min: -10, max: 10}
step_size: 1
