# Boukas and Al-Sunni, Example 10.3.1. The gain printed there is unstable at one corner of the uncertainty.
# The weights, x0, the sample time and the output are chosen here.
name: guaranteed-cost
plant:
  A: [[3.7, 0, -0.5], [0.05, 0.8, 0], [0, 0.3, 0.6]]
  B: [0.3, 0, 0.6]
  C: [1, 0, 0]
  dt: 1
requirements:
  pole_region: {min_decay_rad_s: 0}
controller:
  type: guaranteed-cost
  observer: none
  Q: 1
  R: 1
  x0: [1, 1, 1]
  max_cost: 1950
  uncertainty:
    - {D: [0.1, 0, 0.2], EA: [0.3, 0, 0.2]}
    - {D: [0.2, 0, 0.1], EB: 0.2}
