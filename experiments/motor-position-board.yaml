# A motor's angle from an encoder of 500 lines, through a 24 V bridge.
name: motor-position-board
plant: {use: dc-motor-position}
sample_time: 0.005
actuator: {min: -24, max: 24}
sensor: {source: encoder, resolution: 0.00314159265, range: [-50, 50]}
target: dspic30f4011
requirements:
  step_size: 1.5708
  overshoot_pct: 5
  settling_time_s: 0.15
  steady_state_error_pct: 0
  phase_margin_deg: 50
  gain_margin_db: 8
  noise_sensitivity: 20
controller: pid
