# A small geared DC motor turned by 30 degrees. None of the book's corrected designs meets both of its limits.
# Source of the overshoot, settling time and error: Boukas and Al-Sunni, Mechatronic Systems (2011), section 11.3.
# The margins and the noise limit are chosen here.
name: dc-motor-position-book
plant: {use: dc-motor-position}
sample_time: 0.005
actuator: {min: -24, max: 24}
requirements:
  step_size: 0.5236
  overshoot_pct: 5
  settling_time_s: 0.191763
  steady_state_error_pct: 0
  phase_margin_deg: 50
  gain_margin_db: 8
  noise_sensitivity: 20
controller: pid
