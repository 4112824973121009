# The speed loop of a DC motor, from a log of voltage steps. The log is simulated.
# The controller must also meet the job on the variants that stand for the fit's uncertainty.
name: motor-from-log
plant:
  data: logs/motor-speed.csv
sample_time: 0.005
actuator: {min: -24, max: 24}
requirements:
  overshoot_pct: 5
  settling_time_s: 0.15
  phase_margin_deg: 55
  step_size: 200
controller: pi
