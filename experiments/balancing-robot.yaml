# A two-wheeled robot that drives 10 cm and stays upright.
# Source of the overshoot and the settling time: Boukas and Al-Sunni, Mechatronic Systems (2011), section 11.4.
# The margins are chosen here.
name: balancing-robot
plant: {use: balancing-robot}
sample_time: 0.005
actuator: {min: -24, max: 24}
requirements:
  step_size: 0.1
  overshoot_pct: 5
  settling_time_s: 1.5
  phase_margin_deg: 30
  gain_margin_db: 4
controller: state-feedback
