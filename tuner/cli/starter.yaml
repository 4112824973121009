# A job for `tuner run`. It is met as it stands: put in your own plant and requirements.

plant:
  # A DC motor, from volts to radians. A factor exp(-0.01*s) would be a delay.
  tf: K / (s*(tau*s + 1))
  parameters:
    K: 48.5
    tau: {value: 0.06, range: [0.05, 0.07]}  # the design must also hold at both ends
  # In place of tf and parameters:
  #   use: dc-motor-position    a plant of `tuner plants`, or a file
  #   data: step-test.csv       a logged experiment
  #   ode: {equations: {angle: speed, speed: u - sin(angle)}}

sample_time: 5 ms               # left out, it is chosen
actuator: {min: -24, max: 24}   # the step is also checked with these limits

# Margins are lower bounds, the others upper bounds. `tuner schema` lists every key.
requirements:
  step_size: 0.5                # of the reference, in the output's units
  overshoot_pct: 5
  settling_time_s: 0.3          # to within 2 %
  steady_state_error_pct: 0
  phase_margin_deg: 50
  gain_margin_db: 8
  noise_sensitivity: 20         # the largest gain from sensor noise to the control

minimize: load_iae              # any metric; with no objective, the design leaves room on each requirement

# A type such as pi, lead, rst or lqr, a list of types, or auto for the simplest that meets the job.
# In {type: pid, kp: 2, ki: [1, 10]}, a number is fixed and a range is searched.
controller: pid
