# The 26 worked designs that state requirements in chapter 5 of Boukas and Al-Sunni, Mechatronic Systems (2011).
# Each is made twice: by its recipe with the book's choices, and by the search for the same type of controller.
# The book designs in continuous time; here every loop is sampled at 5 ms, and many recipes miss.
#   tuner run experiments/textbook.yaml --no-report
name: textbook
defaults:
  sample_time: 5 ms
jobs:
  # Example 5.3.3
  - &zn-frequency-pid
    name: zn-frequency-pid-recipe
    plant: {tf: 4 / ((0.5*s + 1)*(0.2*s + 1)*(0.1*s + 1))}
    requirements: {phase_margin_deg: 45, gain_margin_db: 8}
    controller: {type: pid, method: ziegler-nichols-frequency, phase_margin_deg: 45}
  - {<<: *zn-frequency-pid, name: zn-frequency-pid-search, controller: pid}

  # Example 5.4.1
  - &rl-p-position
    name: rl-p-position-recipe
    plant: {tf: 5 / (s*(s + 1))}
    requirements: {overshoot_pct: 5, steady_state_error_pct: 0}
    controller: {type: p, method: root-locus, poles: -0.5+0.5j}
  - {<<: *rl-p-position, name: rl-p-position-search, controller: p}

  # Example 5.4.2
  - &rl-pi-speed
    name: rl-pi-speed-recipe
    plant: {tf: 5 / (s + 1)}
    requirements: {overshoot_pct: 5, settling_time_s: 1, settling_band_pct: 5, steady_state_error_pct: 0}
    controller: {type: pi, method: root-locus, poles: -3+3j}
  - {<<: *rl-pi-speed, name: rl-pi-speed-search, controller: pi}

  # Example 5.4.3
  - &rl-pd-position
    name: rl-pd-position-recipe
    plant: {tf: 5 / (s*(s + 1))}
    requirements: {overshoot_pct: 5, settling_time_s: 0.5, settling_band_pct: 5, steady_state_error_pct: 0}
    controller: {type: pd, method: root-locus, poles: -6+6j}
  - {<<: *rl-pd-position, name: rl-pd-position-search, controller: pd}

  # Example 5.4.4
  - &rl-pid
    name: rl-pid-recipe
    plant: {tf: 3 / ((s + 1)*(s + 3))}
    requirements: {overshoot_pct: 5, settling_time_s: 1, settling_band_pct: 5, steady_state_error_pct: 0}
    controller: {type: pid, method: root-locus, poles: -3+3j, zeros: [-1]}
  - {<<: *rl-pid, name: rl-pid-search, controller: pid}

  # Example 5.4.5
  - &rl-lead
    name: rl-lead-recipe
    plant: {tf: 2 / (s*(s + 2))}
    requirements: {overshoot_pct: 5, settling_time_s: 0.5, settling_band_pct: 5, steady_state_error_pct: 0}
    controller: {type: lead, method: root-locus, poles: -6+6j, zero: 6}
  - {<<: *rl-lead, name: rl-lead-search, controller: lead}

  # Example 5.4.6
  - &rl-lag
    name: rl-lag-recipe
    plant: {tf: 2 / (s*(s + 2))}
    requirements: {overshoot_pct: 5, settling_time_s: 3, settling_band_pct: 5, ramp_error: 0.01}
    controller: {type: lag, method: root-locus, poles: -1+1j, zero: 0.3}
  - {<<: *rl-lag, name: rl-lag-search, controller: lag}

  # Example 5.4.7
  - &rl-lead-lag
    name: rl-lead-lag-recipe
    plant: {tf: 2 / (s*(s + 2))}
    requirements: {overshoot_pct: 5, settling_time_s: 2, settling_band_pct: 5, ramp_error: 0.01}
    controller: {type: lead-lag, method: root-locus, poles: -1.5+1.5j, lead_zero: 1.5, lag_zero: 0.1}
  - {<<: *rl-lead-lag, name: rl-lead-lag-search, controller: lead-lag}

  # Example 5.5.1
  - &bode-p
    name: bode-p-recipe
    plant: {tf: 2 / ((0.5*s + 1)*(0.2*s + 1)*(0.01*s + 1))}
    requirements: {phase_margin_deg: 45, gain_margin_db: 10}
    controller: {type: p, method: bode, phase_margin_deg: 45}
  - {<<: *bode-p, name: bode-p-search, controller: p}

  # Example 5.5.2
  - &bode-pi
    name: bode-pi-recipe
    plant: {tf: 1 / ((s + 1)*(s + 5)*(s + 10))}
    requirements: {phase_margin_deg: 45, gain_margin_db: 8, steady_state_error_pct: 0}
    controller: {type: pi, method: bode, phase_margin_deg: 45}
  - {<<: *bode-pi, name: bode-pi-search, controller: pi}

  # Example 5.5.3
  - &bode-pd
    name: bode-pd-recipe
    plant: {tf: 4 / (s*(4*s + 1)*(0.1*s + 1))}
    requirements: {phase_margin_deg: 45, ramp_error: 0.1}
    controller: {type: pd, method: bode, zeros: [-0.91]}
  - {<<: *bode-pd, name: bode-pd-search, controller: pd}

  # Example 5.5.4
  - &bode-pid
    name: bode-pid-recipe
    plant: {tf: 2 / ((0.5*s + 1)*(0.2*s + 1)*(0.1*s + 1))}
    requirements: {ramp_error: 0.1}
    controller: {type: pid, method: bode}
  - {<<: *bode-pid, name: bode-pid-search, controller: pid}

  # Example 5.5.5
  - &bode-lead
    name: bode-lead-recipe
    plant: {tf: 5*(0.125*s + 1) / (s*(2*s + 1)*(0.1*s + 1))}
    requirements: {phase_margin_deg: 40, gain_margin_db: 6, ramp_error: 0.1}
    controller: {type: lead, method: bode, phase_margin_deg: 40, safety_deg: 5}
  - {<<: *bode-lead, name: bode-lead-search, controller: lead}

  # Example 5.5.6
  - &bode-lag
    name: bode-lag-recipe
    plant: {tf: 2 / (s*(0.1*s + 1)*(0.05*s + 1))}
    requirements: {phase_margin_deg: 40, gain_margin_db: 4, ramp_error: 0.1}
    controller: {type: lag, method: bode, phase_margin_deg: 45}
  - {<<: *bode-lag, name: bode-lag-search, controller: lag}

  # Example 5.5.7
  - &bode-lead-lag
    name: bode-lead-lag-recipe
    plant: {tf: 4*(0.125*s + 1) / (s*(0.2*s + 1)*(0.1*s + 1))}
    requirements: {phase_margin_deg: 40, gain_margin_db: 8, ramp_error: 0.05}
    controller: {type: lead-lag, method: bode, phase_margin_deg: 45, safety_deg: 0}
  - {<<: *bode-lead-lag, name: bode-lead-lag-search, controller: lead-lag}

  # Section 5.6.1
  - &motor-p-bode
    name: motor-p-bode-recipe
    plant: {tf: 48.5 / (s*(0.06*s + 1))}
    requirements: {phase_margin_deg: 45, gain_margin_db: 8}
    controller: {type: p, method: bode, phase_margin_deg: 45}
  - {<<: *motor-p-bode, name: motor-p-bode-search, controller: p}

  # Section 5.6.1
  - &motor-p-rl
    name: motor-p-rl-recipe
    plant: {tf: 48.5 / (s*(0.06*s + 1))}
    requirements: {overshoot_pct: 5, settling_time_s: 0.3601, settling_band_pct: 5, steady_state_error_pct: 0}
    controller: {type: p, method: root-locus, damping: 0.7071}
  - {<<: *motor-p-rl, name: motor-p-rl-search, controller: p}

  # Section 5.6.2
  - &motor-pi-bode
    name: motor-pi-bode-recipe
    plant: {tf: 48.5 / (s*(0.06*s + 1))}
    requirements: {phase_margin_deg: 45, gain_margin_db: 8}
    controller: {type: pi, method: bode, zeros: [-2], phase_margin_deg: 45}
  - {<<: *motor-pi-bode, name: motor-pi-bode-search, controller: pi}

  # Section 5.6.3
  - &motor-pd-bode
    name: motor-pd-bode-recipe
    plant: {tf: 48.5 / (s*(0.06*s + 1))}
    requirements: {ramp_error: 0.008}
    controller: {type: pd, method: bode, zeros: [-20]}
  - {<<: *motor-pd-bode, name: motor-pd-bode-search, controller: pd}

  # Section 5.6.4
  - &motor-pid-bode
    name: motor-pid-bode-recipe
    plant: {tf: 48.5 / (s*(0.06*s + 1))}
    requirements: {ramp_error: 0.01}
    controller: {type: pid, method: bode, zeros: [-12, -15], ki: 2.06186}
  - {<<: *motor-pid-bode, name: motor-pid-bode-search, controller: pid}

  # Section 5.6.5
  - &motor-lead-rl
    name: motor-lead-rl-recipe
    plant: {tf: 48.5 / (s*(0.06*s + 1))}
    requirements: {overshoot_pct: 5, settling_time_s: 0.2655, settling_band_pct: 5}
    controller: {type: lead, method: root-locus, poles: -11.3+11.3j, zero: 15}
  - {<<: *motor-lead-rl, name: motor-lead-rl-search, controller: lead}

  # Section 5.6.5
  - &motor-lead-bode
    name: motor-lead-bode-recipe
    plant: {tf: 48.5 / (s*(0.06*s + 1))}
    requirements: {phase_margin_deg: 40, gain_margin_db: 8, ramp_error: 0.01}
    controller: {type: lead, method: bode, phase_margin_deg: 45, safety_deg: 1}
  - {<<: *motor-lead-bode, name: motor-lead-bode-search, controller: lead}

  # Section 5.6.6
  - &motor-lag-rl
    name: motor-lag-rl-recipe
    plant: {tf: 48.5 / (s*(0.06*s + 1))}
    requirements: {overshoot_pct: 5, settling_time_s: 0.36, settling_band_pct: 5, ramp_error: 0.01}
    controller: {type: lag, method: root-locus, poles: -8.33333+8.33333j, zero: 1.5}
  - {<<: *motor-lag-rl, name: motor-lag-rl-search, controller: lag}

  # Section 5.6.6
  - &motor-lag-bode
    name: motor-lag-bode-recipe
    plant: {tf: 48.5 / (s*(0.06*s + 1))}
    requirements: {phase_margin_deg: 40, gain_margin_db: 8, ramp_error: 0.01}
    controller: {type: lag, method: bode, phase_margin_deg: 45}
  - {<<: *motor-lag-bode, name: motor-lag-bode-search, controller: lag}

  # Section 5.6.7
  - &motor-lead-lag-rl
    name: motor-lead-lag-rl-recipe
    plant: {tf: 48.5 / (s*(0.06*s + 1))}
    requirements: {overshoot_pct: 5, settling_time_s: 0.27, settling_band_pct: 5, ramp_error: 0.01}
    controller: {type: lead-lag, method: root-locus, poles: -11.5+11.6j, lead_zero: 20, lag_zero: 0.1}
  - {<<: *motor-lead-lag-rl, name: motor-lead-lag-rl-search, controller: lead-lag}

  # Section 5.6.7
  - &motor-lead-lag-bode
    name: motor-lead-lag-bode-recipe
    plant: {tf: 48.5 / (s*(0.06*s + 1))}
    requirements: {phase_margin_deg: 40, gain_margin_db: 8, ramp_error: 0.01}
    controller: {type: lead-lag, method: bode, phase_margin_deg: 45, safety_deg: 1}
  - {<<: *motor-lead-lag-bode, name: motor-lead-lag-bode-search, controller: lead-lag}
