# Three pulleys joined by elastic belts, with no, half and full load on the last: one controller for all three.
# Source: Landau, Rey, Karimi, Voda and Franco, European Journal of Control 1(2), 1995.
name: flexible-transmission
plant: {num: [0.28261, 0.50666], den: [1, -1.41833, 1.58939, -1.31608, 0.88642], dt: 0.05}
variants:
  - {name: half load, num: [0.10276, 0.18123], den: [1, -1.99185, 2.20265, -1.84083, 0.89413], dt: 0.05}
  - {name: full load, num: [0.06408, 0.10407], den: [1, -2.09679, 2.31962, -1.93353, 0.87129], dt: 0.05}
requirements:
  # A rise to within 10 % in 1 s, counted from the end of the delay of 0.15 s.
  settling_time_s: 1.15
  settling_band_pct: 10
  overshoot_pct: 10
  steady_state_error_pct: 0
  disturbances:
    - {at: output, filter: plant_poles, band_pct: 10, recovery_time_s: 1.2}
  sensitivity_bounds:
    - {to_hz: 0.2, max_db: 0}
    - {max_db: 6}
  delay_margin_s: 0.04
  noise_bounds:
    - {from_hz: 8, to_hz: 10, max_db: 10}
controller: rst
