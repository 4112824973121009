summary: Three pulleys joined by elastic belts, at no, half and full load; discrete
source: >-
  Landau, Rey, Karimi, Voda and Franco, European Journal of Control 1(2), 1995, as transcribed in ControlSystems.jl.
  The benchmark sets no limits; those here are chosen.
inputs: {first_pulley: scaled}
outputs: {third_pulley: scaled}
plant: {num: [0.28261, 0.50666], den: [1, -1.41833, 1.58939, -1.31608, 0.88642], dt: 0.05}
variants:
  - {name: half load, num: [0.10276, 0.18123], den: [1, -1.99185, 2.20265, -1.84083, 0.89413], dt: 0.05}
  - {name: full load, num: [0.06408, 0.10407], den: [1, -2.09679, 2.31962, -1.93353, 0.87129], dt: 0.05}
sample_time: 0.05
actuator: {min: -10, max: 10}
step_size: 1
