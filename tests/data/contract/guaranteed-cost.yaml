name: guaranteed-cost
plant: {A: [[0, 1], [0, -0.4]], B: [0, 3], C: [1, 0]}
sample_time: 0.05
requirements: {overshoot_pct: 5, settling_time_s: 4, phase_margin_deg: 40}
controller:
  {type: guaranteed-cost, observer: none, Q: [1, 0.3], R: 1, x0: [1, 0], max_cost: 25, uncertainty: {D: [0, 1], EB: 0.5}}
