# A heater with 14 s of delay, raised by 5 degrees from 41, with a gain known to 15 %. The requirements are chosen here.
name: thermal-process
plant:
  use: thermal-process
  parameters:
    K: {range: [0.306, 0.414]}
sample_time: 1
actuator: {min: 0, max: 100}
requirements:
  step_size: 5
  overshoot_pct: 5
  settling_time_s: 3 min
  steady_state_error_pct: 0
  sensitivity_peak: 1.6
controller: pi
