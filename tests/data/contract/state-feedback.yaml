name: state-feedback
plant: {tf: 48.5 / (s*(0.06*s + 1)), delay: 0.005}
sample_time: 0.005
requirements: {overshoot_pct: 5, settling_time_s: 0.3, phase_margin_deg: 40}
controller: {type: state-feedback, integral: true, observer: reduced}
