# A magnet held below a coil and lowered a little, checked on the nonlinear equations with the coil's lag.
# Source of the overshoot and the settling time: Boukas and Al-Sunni, Mechatronic Systems (2011), section 11.5.
# Here they hold for the Hall voltage, which is all that the controller sees; it also follows the coil's current,
# so the gap itself may overshoot more and settle later. The other requirements are chosen here.
name: magnetic-levitation
plant: {use: magnetic-levitation}
sample_time: 0.00022727273
actuator: {min: -11.79, max: 11.79}
requirements:
  step_size: 0.01
  overshoot_pct: 0.2
  settling_time_s: 0.05
  steady_state_error_pct: 0
  sensitivity_peak: 2
controller: rst
