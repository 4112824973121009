# A sweep: how fast the motor of dc-motor-position.yaml can settle for each limit on noise.
name: motor
plant:
  tf: 48.5 / (s*(0.06*s + 1))
sample_time: 0.005
requirements:
  overshoot_pct: 5
  phase_margin_deg: 50
  gain_margin_db: 8
minimize: settling_time_s
controller: pd
sweep:
  requirements.noise_sensitivity: [0.5, 1, 2, 5, 10, 20]
