summary: A magnet hanging below a coil, seen by a Hall sensor; nonlinear and unstable
source: >-
  Boukas and Al-Sunni, Mechatronic Systems (2011), sections 3.1 and 11.5, with the coil's inductance,
  which the book's designs leave out. The step, about 0.03 mm, is chosen here.
inputs: {voltage: V}
outputs: {hall: V}
states: {gap: m (downward), speed: m/s, current: A}
units: {R: ohm, L: H, m: kg, g: m/s^2, kc: N m^2/A^2, kp: N m^2, Cp: sensor, Cb: sensor, C1: sensor, C2: sensor}
plant:
  ode:
    inputs: [voltage]
    equations:
      gap: speed
      speed: g - (kc*current*abs(current) + kp) / (m*gap^2)
      current: (voltage - R*current) / L
    outputs:
      hall: (Cp/gap^3 + Cb*current + C1 + C2)/0.032 + 2.5
    guess: {gap: 0.008}
  operating_point: {voltage: 2}
  parameters:
    R: 62.7
    L: 0.06
    m: 0.00764
    g: 9.81
    kc: 5.9218e-4
    kp: 4.0477e-6
    Cp: -1.9446e-8
    Cb: -0.1671
    C1: -0.011027
    C2: 0.003568
sample_time: 0.00022727273
actuator: {min: -11.79, max: 11.79}
step_size: 0.01
