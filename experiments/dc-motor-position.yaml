# The position loop of a small geared DC motor: volts in, radians out.
# Source of the model: Boukas and Al-Sunni, Mechatronic Systems (2011).
name: dc-motor-position
plant:
  tf: 48.5 / (s*(0.06*s + 1))
sample_time: 0.005
requirements:
  overshoot_pct: 5
  settling_time_s: 0.15
  phase_margin_deg: 50
  gain_margin_db: 8
  noise_sensitivity: 20
minimize: load_iae
controller: pid
