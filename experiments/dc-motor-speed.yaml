# The speed loop of a small geared DC motor. The book's own PI overshoots by 27 % here.
# Source of the overshoot, settling time and error: Boukas and Al-Sunni, Mechatronic Systems (2011), section 11.2.
# The margins are chosen here.
name: dc-motor-speed
plant: {use: dc-motor-speed}
sample_time: 0.0063921
actuator: {min: -24, max: 24}
requirements:
  step_size: 100
  overshoot_pct: 5
  settling_time_s: 0.0383526
  settling_band_pct: 5
  steady_state_error_pct: 0
  phase_margin_deg: 45
  gain_margin_db: 6
controller: pi
