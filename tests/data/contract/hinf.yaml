name: hinf
plant: {A: -1, B: 2, C: 1}
sample_time: 0.05
requirements: {overshoot_pct: 5, settling_time_s: 3, phase_margin_deg: 40}
controller: {type: hinf, Bw: [[2, 0]], Dyw: [0, 0.3], Cz: [[1], [0]], Dzu: [0, 0.3], max_norm: 0.5}
