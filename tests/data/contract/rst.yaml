name: contract-rst
plant: {tf: 2 * exp(-0.1*s) / (s + 1)}
sample_time: 0.1
requirements: {overshoot_pct: 5, settling_time_s: 1.5, sensitivity_peak: 1.5, steady_state_error_pct: 0}
controller: rst
