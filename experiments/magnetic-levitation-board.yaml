# A magnet below a coil, at 4400 samples a second. An amplifier brings the Hall voltage to the ADC's range.
name: magnetic-levitation-board
plant: {use: magnetic-levitation}
sample_time: 0.00022727273
actuator: {min: -11.79, max: 11.79}
target: dspic33ep256mc502
requirements:
  step_size: 0.01
  overshoot_pct: 10
  settling_time_s: 0.3
  steady_state_error_pct: 0
  phase_margin_deg: 30
controller: pid
