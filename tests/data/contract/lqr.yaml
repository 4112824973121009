name: lqr
plant: {A: [[0, 1], [0, -0.4]], B: [0, 3], C: [1, 0]}
sample_time: 0.05
requirements: {overshoot_pct: 5, settling_time_s: 3, phase_margin_deg: 40}
controller: {type: lqr, process_noise: [0, 1], measurement_noise: 0.001}
