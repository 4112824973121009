# A motor's speed from the counts in each sample of an encoder of 500 lines, through a 24 V bridge.
name: motor-speed-board
plant: {use: dc-motor-speed}
sample_time: 0.005
actuator: {min: -24, max: 24}
sensor: {source: encoder-speed, resolution: 0.00314159265, range: [-1200, 1200]}
target: dspic30f4011
requirements:
  step_size: 100
  overshoot_pct: 5
  settling_time_s: 0.1
  steady_state_error_pct: 0
  phase_margin_deg: 55
  gain_margin_db: 8
controller: pi
