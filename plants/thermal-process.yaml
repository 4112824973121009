summary: Heater and temperature sensor, first order with delay
source: >-
  Rounded from a fit to a step test of the Temperature Control Lab in APMonitor/arduino.
  The operating point and the step are chosen here.
inputs: {heater: "%"}
outputs: {temperature: degC}
units: {K: degC per %, tau: s, L: s}
plant:
  tf: K*exp(-L*s) / (tau*s + 1)
  parameters: {K: 0.36, tau: 138, L: 14}
  operating_point: {input: 40, output: 41}
sample_time: 1
actuator: {min: 0, max: 100}
step_size: 5
