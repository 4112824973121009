name: lmi
plant: {A: [[0, 1], [0, -0.4]], B: [0, 3], C: [1, 0]}
sample_time: 0.05
requirements: {overshoot_pct: 5, settling_time_s: 4, pole_region: {min_decay_rad_s: 1}}
controller: {type: lmi, observer: none, Q: [1, 0.3], R: 1, uncertainty: {D: [0, 1], EA: [0, 0.2], EB: 0.3}}
