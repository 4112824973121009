# An inverted pendulum on a cart, moved half a metre with only its position and angle measured.
name: pendulum
plant: {use: pendulum-on-cart}
sample_time: 0.02
actuator: {min: -20, max: 20}
requirements:
  step_size: 0.5
  overshoot_pct: 5
  settling_time_s: 4
  steady_state_error_pct: 0
  phase_margin_deg: 30
  gain_margin_db: 4
controller: state-feedback
