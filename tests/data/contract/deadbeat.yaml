name: deadbeat
plant: {tf: 1 / ((s + 1)*(s + 2))}
sample_time: 0.5
requirements: {settling_time_s: 1, steady_state_error_pct: 0, control_peak: 10, gain_margin_db: 3}
controller: deadbeat
