# The robot's position from a wheel encoder, and its tilt from an analogue sensor. The sensors are chosen here.
name: balancing-robot-board
plant: {use: balancing-robot}
sample_time: 0.005
actuator: {min: -24, max: 24}
sensor:
  - {source: encoder, resolution: 5.0e-5, range: [-1.5, 1.5]}
  - {source: adc, range: [-0.25, 0.25]}
target: dspic33ep256mc502
requirements:
  step_size: 0.1
  overshoot_pct: 5
  settling_time_s: 4
  phase_margin_deg: 25
controller: {type: lqr, integral: true}
