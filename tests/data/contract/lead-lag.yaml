plant:
  tf: 48.5 / (s*(0.06*s + 1))
sample_time: 0.005
requirements: {overshoot_pct: 15, settling_time_s: 0.8, ramp_error: 0.02}
controller: lead-lag
