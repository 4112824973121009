# The pendulum on a cart when computing takes a whole sample. The controller predicts the state over that delay.
name: pendulum-delay
plant: {use: pendulum-on-cart}
sample_time: 0.02
computation_delay: 0.02
actuator: {min: -20, max: 20}
requirements:
  step_size: 0.5
  overshoot_pct: 5
  settling_time_s: 4
  steady_state_error_pct: 0
  phase_margin_deg: 30
  gain_margin_db: 4
controller: state-feedback
