# The benchmark of Wie and Bernstein (doi:10.2514/3.20949): stable for every spring from 0.5 to 2, and on the
# nominal plant back within 0.1 in 15 s after a unit impulse on either mass, with a force of at most 1.
name: two-mass-spring
plant:
  use: two-mass-spring
  parameters:
    k: {range: [0.5, 2]}
sample_time: 0.1
requirements:
  disturbances:
    - {at: state, vector: [0, 0, 1, 0], signal: impulse, band: 0.1, recovery_time_s: 15, control_peak: 1, nominal_only: true}
    - {at: state, vector: [0, 0, 0, 1], signal: impulse, band: 0.1, recovery_time_s: 15, control_peak: 1, nominal_only: true}
controller: {type: lmi, integral: false}
