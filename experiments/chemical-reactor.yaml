# An unstable batch reactor with two inputs and two outputs. Each output must follow its own reference
# and leave the other alone.
name: chemical-reactor
plant: {use: chemical-reactor}
sample_time: 0.01
actuator: {min: -10, max: 10}
requirements:
  overshoot_pct: 5
  settling_time_s: 1.5
  steady_state_error_pct: 0
  cross_coupling_pct: 10
  phase_margin_deg: 45
  gain_margin_db: 6
controller: state-feedback
