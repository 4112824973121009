# A lightly damped mass moved by 10 cm, whose load may be 20 % lighter or heavier. The requirements are chosen here.
name: mass-spring-damper
plant:
  use: mass-spring-damper
  parameters:
    m: {range: [0.8, 1.2]}
sample_time: 0.01
actuator: {min: -50, max: 50}
requirements:
  step_size: 0.1
  overshoot_pct: 5
  settling_time_s: 1
  steady_state_error_pct: 0
  sensitivity_peak: 1.6
controller: pid
