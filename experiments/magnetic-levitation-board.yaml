# A magnet below a coil, at 4400 samples a second. The step moves it by about 0.1 mm.
# An amplifier spreads the Hall sensor's 0.7 to 1 V over the ADC's range.
name: magnetic-levitation-board
plant: {use: magnetic-levitation}
sample_time: 0.00022727273
actuator: {min: -11.79, max: 11.79}
sensor: {range: [0.7, 1.0]}
target: dspic33ep256mc502
requirements:
  step_size: 0.03
  overshoot_pct: 10
  settling_time_s: 0.3
  steady_state_error_pct: 0
  phase_margin_deg: 30
controller: pid
