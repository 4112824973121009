# Boukas and Al-Sunni, Example 9.2.2: an unstable plant with two inputs and an uncertain A and B.
# The decay is proved for every F, even one that varies in time. The sample time and the output are chosen here.
name: robust-state-feedback
plant:
  A: [[1, 0, -1], [0, -2, 1], [2, -1, -2]]
  B: [[0, 1], [2, 0], [1, 1]]
  C: [1, 0, 0]
  dt: 1
requirements:
  pole_region: {min_decay_rad_s: 1.3}
controller:
  type: lmi
  observer: none
  Q: 1
  R: 1
  uncertainty:
    - {D: [0.1, 0.2, 0.3], EA: [0, 0.1, 0.4]}
    - {D: [0.3, 0.2, 0.1], EB: [0.1, 0.2]}
