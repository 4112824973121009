"""A sampled loop around differential equations, integrated by scipy. It shares no code with the product."""

import numpy as np
from scipy.integrate import solve_ivp

TANK = {
    "ode": {"inputs": "inflow", "equations": {"level": "(inflow - c*sqrt(level)) / area"}},
    "parameters": {"c": 0.5, "area": 2},
    "operating_point": {"level": 4},
}
SPRING = {
    "ode": {"equations": {"x": "v", "v": "u - x - k*x^3 - 0.4*v"}},
    "parameters": {"k": 2},
    "operating_point": {"x": 0.3},
}


def spring(x, u, k=2):
    return [x[1], u[0] - x[0] - k * x[0] ** 3 - 0.4 * x[1]]


def tank(x, u, c=0.5):
    return [(u[0] - c * np.sqrt(x[0])) / 2]


def levitation(x, u):
    gap, speed, current = x
    pull = (5.9218e-4 * current * abs(current) + 4.0477e-6) / (0.00764 * gap**2)
    return [speed, 9.81 - pull, (u[0] - 62.7 * current) / 0.06]


def hall(x):
    return [(-1.9446e-8 / x[0] ** 3 - 0.1671 * x[2] - 0.011027 + 0.003568) / 0.032 + 2.5]


def closed_loop(f, g, law, references, state, dt, *, delay=0.0, held=None, points=8):
    """Times, states and controls, with a sample for each of `references`. `held` is the input before time 0."""
    whole, part = int(delay / dt + 1e-9), round(delay % dt, 12) % dt
    controls, times, states = [held] * (whole + 1), [0.0], [np.array(state, float)]
    for k, reference in enumerate(references):
        controls.append(law(reference, g(states[-1])))
        for start, end, u in ((0, part, controls[k]), (part, dt, controls[k + 1])):
            if end > start:
                grid = k * dt + np.linspace(start, end, points + 1)
                solved = solve_ivp(
                    lambda _, x, u=u: f(x, u), grid[[0, -1]], states[-1], "DOP853", grid[1:], rtol=1e-10, atol=1e-14
                )
                times += list(solved.t)
                states += list(solved.y.T)
    return np.array(times), np.array(states), np.array(controls[whole + 1 :])


def step_figures(times, output, final):
    """Overshoot in %, and the time of settling to 2 %."""
    error = (output - final) / (final - output[0])
    last = np.flatnonzero(np.abs(error) > 0.02)[-1]
    return max(100 * error.max(), 0), np.interp(-0.02, -np.abs(error[last : last + 2]), times[last : last + 2])
