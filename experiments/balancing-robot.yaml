# The two-wheeled robot of Boukas and Al-Sunni, section 11.4, by mixed sensitivity from the requirements alone.
# It measures position and tilt, and moves 0.1 m within the 24 V of its battery.
name: balancing-robot
plant:
  use: balancing-robot
sample_time: 5 ms
actuator: {min: -24, max: 24}
requirements:
  step_size: 0.1
  overshoot_pct: 5
  settling_time_s: 3
  steady_state_error_pct: 0
  phase_margin_deg: 30
  sensitivity_peak: 2
controller: hinf
