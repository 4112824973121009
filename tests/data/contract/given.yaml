plant:
  tf: 48.5 / (s*(0.06*s + 1))
sample_time: 0.005
requirements: {overshoot_pct: 10}
controller: {type: given, num: [0.05, 1], den: [0.01, 1]}
