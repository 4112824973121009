# A satellite's attitude from its angle alone: LQR behind a Kalman filter, with the weights and the noises searched.
name: satellite
plant: {use: satellite}
sample_time: 0.5
actuator: {min: -1, max: 1}
requirements:
  step_size: 0.1
  overshoot_pct: 5
  settling_time_s: 12
  steady_state_error_pct: 0
  phase_margin_deg: 35
  gain_margin_db: 6
controller: lqr
