"""Finding certificates for closed loops. Whatever is returned has passed its check; None means not found."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.optimize import brentq, minimize

from tuner.models.arrays import Array, balancing_scale
from tuner.synthesis.lmi.certificate import Certificate
from tuner.synthesis.lmi.scaling import balanced_blocks, balancing, lyapunov, pace_of, root
from tuner.synthesis.lmi.solver import Programme, cvxpy, solve_once
from tuner.synthesis.lmi.system import System

MOST_MARGIN = 100.0
_MOST_EXACT_ORDER = 24
_NONE = np.zeros(0)


def prove_decay(loops: Sequence[System], radius: float = 1.0) -> Certificate | None:
    """That the state decays as radius^k; with the default, that the loops are stable."""
    loops = [each.uncertainty_only() for each in loops]
    if any(each.radius >= radius for each in loops):
        return None
    return _first_proof(loops, _by_lyapunov(loops[0], radius) if _is_certain(loops) else _by_solver(loops, radius))


def prove_norm(loops: Sequence[System]) -> Certificate | None:
    """The least bound found on the H-infinity norm of the performance channel."""
    if any(each.radius >= 1 for each in loops):
        return None
    quick = _first_proof(loops, _by_riccati(loops[0])) if _is_certain(loops) else None
    return quick or _first_proof(loops, _by_solver(loops))


def prove_cost(loops: Sequence[System], starts: Array) -> Certificate | None:
    """The least bound found on sum |z|^2 from the columns of `starts`, for loops whose only w is the uncertainty's."""
    if any(each.radius >= 1 for each in loops):
        return None
    return _first_proof(loops, _by_lyapunov(loops[0]) if _is_certain(loops) else _by_solver(loops, starts=starts))


def prove_margin(loops_at: Callable[[float], Sequence[System] | None]) -> tuple[float, Certificate] | None:
    """The largest factor found on the uncertainty that leaves the loops stable, and its proof.

    `loops_at` gives the loops for a factor, or None if it cannot. The margin stops at `MOST_MARGIN`.
    """

    def excess(log_factor: float) -> float:
        loops = loops_at(float(np.exp(log_factor)))
        return 20.0 if loops is None else float(np.log(np.clip(max(map(_scaled_peak, loops)), 1e-9, 1e9)))

    low, high = -np.log(MOST_MARGIN), np.log(MOST_MARGIN)
    if excess(low) >= 0:
        return None
    estimate = MOST_MARGIN if excess(high) <= 0 else 0.9995 * float(np.exp(brentq(excess, low, high, xtol=1e-4)))
    factors = {estimate * share for share in (1, 0.99, 0.9, 0.6)} | ({1.0} if estimate > 1 else set())
    for factor in sorted(factors, reverse=True):
        if (loops := loops_at(factor)) is not None and (proof := prove_decay(loops)) is not None:
            return factor, proof
    return None


def _scaled_peak(loop: System) -> float:
    """The gain around the uncertainty, with the best constant scale on each block."""
    loop = loop.uncertainty_only()
    if len(loop.blocks) == 1 or loop.radius >= 1:
        return loop.peak_gain()
    response, (ws, zs) = loop.response(loop.telling_angles()), loop.members
    power = zs.T @ (np.abs(response) ** 2).max(axis=0) @ ws
    first = np.log(balancing_scale(np.sqrt(power[:-1, :-1])))

    def peak(logs: Array) -> float:
        scales = np.exp(np.concatenate([[0], logs, [0]]))
        return float(np.linalg.norm(response * (ws @ scales) / (zs @ scales)[:, None], 2, axis=(1, 2)).max())

    start = first[1:] - first[0]
    simplex = start + np.vstack([0 * start, np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": np.inf, "maxfev": 60}
    return float(minimize(peak, start, method="Nelder-Mead", options=options).fun)


def _is_certain(loops: Sequence[System]) -> bool:
    return len(loops) == 1 and not loops[0].blocks


def _first_proof(loops: Sequence[System], proposals: Iterator[Certificate]) -> Certificate | None:
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        return next((each for each in proposals if each.slack(loops) > 0), None)
    return None


def _natural_basis(loop: System, radius: float = 1.0) -> Array:
    """One in which the loop is close to normal, whatever the units of its states."""
    T, unit = np.diag(1 / balancing_scale(loop.change)), np.eye(loop.order)
    for _ in range(2):
        seen = loop.rebased(T)
        T = balancing(lyapunov(seen, unit, radius), lyapunov(seen.transposed(), unit, radius)) @ T
    return T


def _by_lyapunov(loop: System, radius: float = 1.0) -> Iterator[Certificate]:
    T = _natural_basis(loop, radius)
    seen = loop.rebased(T)
    Q = seen.Cz.T @ seen.Cz
    if not Q.any():
        yield Certificate(root(lyapunov(seen, np.eye(loop.order), radius)) @ T, _NONE, radius)
    for little in (1e-9, 1e-6, 1e-3) if Q.any() else ():
        yield Certificate(root(lyapunov(seen, Q + little * np.trace(Q) * np.eye(loop.order))) @ T, _NONE)


def _channel_basis(loop: System, radius: float) -> Array:
    """Balanced for the channels, with a little of every state in each."""
    T = _natural_basis(loop, radius)
    seen, forms = loop.rebased(T), []
    for each in (seen, seen.transposed()):
        Q = each.Cz.T @ each.Cz
        forms.append(lyapunov(each, Q + (1e-4 * np.trace(Q) or 1.0) * np.eye(loop.order), radius))
    return balancing(*forms) @ T


def _by_riccati(loop: System) -> Iterator[Certificate]:
    peak = loop.peak_gain() or 1e-12
    unit = loop.weighted(np.array([1 / peak]), np.ones(1))
    T = _channel_basis(unit, 1.0)
    seen = unit.rebased(T)
    states = replace(seen, Cz=np.eye(loop.order), Dzw=0 * seen.Bw, Dzu=seen.B).peak_gain() or 1.0
    for spare in (1e-4, 3e-3):
        Q = seen.Cz.T @ seen.Cz + spare / 2 / states**2 * np.eye(loop.order)
        R = seen.Dzw.T @ seen.Dzw - (1 + spare) * np.eye(seen.Bw.shape[1])
        try:
            with warnings.catch_warnings(action="ignore"):
                P = solve_discrete_are(seen.A, seen.Bw, Q, R, s=seen.Cz.T @ seen.Dzw)
        except ValueError:
            continue
        yield Certificate(root(P) @ T, _NONE, gain=peak * (1 + spare))


def _by_solver(loops: Sequence[System], radius: float = 1.0, starts: Array | None = None) -> Iterator[Certificate]:
    """Each try starts in the basis that the last one found, and leaves more room."""
    first, count = loops[0], len(loops[0].blocks)
    on_w, on_z = np.ones(count + 1), np.ones(count + 1)
    T = _natural_basis(first, radius)
    seen = first.rebased(T)
    if starts is None:
        on_w[-1] = on_z[-1] = (seen.performance_only().peak_gain() or 1.0) ** -0.5
    even = balanced_blocks([seen])
    sides = np.linalg.norm(seen.performance_only().Bw), np.linalg.norm(seen.performance_only().Cz)
    if all(sides):
        even[-1] = np.sqrt(sides[1] / sides[0])
    elif sides[1]:
        on_z[-1] = np.sqrt(pace_of(first)) / sides[1]
    on_w, on_z = on_w * even, on_z / even
    T = _channel_basis(first.weighted(on_w, on_z), radius) if first.Dzw.size else T
    for room in (1e-7, 1e-5, 1e-3) if first.order <= _MOST_EXACT_ORDER else (1e-4, 3e-3):
        scaled = [each.weighted(on_w, on_z).rebased(T) for each in loops]
        answer = solve_once(_programme(scaled, radius, None if starts is None else T @ starts, room))
        if answer is None:
            return
        P, weights = answer.values["P"], np.maximum(answer.values["weights"], 1e-12)
        T = root(P, 1e-10) @ T
        gain = float(np.sqrt(weights[-1]) / on_w[-1] / on_z[-1]) if first.Bw.shape[1] > first.uncertain[0] else 0.0
        yield Certificate(T / on_z[-1], (weights * on_z**2)[:-1] / on_z[-1] ** 2, radius, gain)
        if answer.is_accurate and answer.values["room"] < -1e-6:
            return
        on_w, on_z = on_w / np.sqrt(weights), on_z * np.append(np.sqrt(weights[:-1]), 1.0)


def _programme(loops: Sequence[System], radius: float, starts: Array | None, least_room: float) -> Programme:
    """The inequality of `Certificate`, divided by the pace. With no performance to bound, room is maximised."""
    cp, first = cvxpy(), loops[0]
    n, (ws, zs), pace = first.order, first.members, pace_of(first)
    P, weights = cp.Variable((n, n), symmetric=True), cp.Variable(len(first.blocks) + 1, nonneg=True)
    has_performance = len(first.Cz) > first.uncertain[1]
    room = cp.Constant(least_room) if has_performance else cp.Variable()
    positive = [] if has_performance else [P - room * np.eye(n)]
    state = np.eye(n, n + len(ws))
    for loop in loops:
        step = np.hstack([loop.change / pace, loop.Bw / np.sqrt(pace)])
        out = np.hstack([loop.Cz / np.sqrt(pace), loop.Dzw])
        gap = (radius**2 - 1) / pace * state.T @ P @ state - (2 * state + pace * step).T @ P @ step
        for i in range(weights.size):
            shown = out.T * zs[:, i] @ out
            gap += weights[i] * np.diag(np.append(np.zeros(n), ws[:, i]))
            gap -= shown * weights[i] if i < len(first.blocks) else shown
        positive.append(gap - room * np.eye(len(state.T)))
    wanted = {"P": P, "weights": weights, "room": room}
    if not has_performance:
        return Programme(
            -room, positive, [cp.trace(P) + cp.sum(weights[:-1] if first.blocks else 0) - n, weights[-1] - 1], wanted
        )
    if starts is None:
        return Programme(weights[-1], positive, [], wanted)
    return Programme(cp.trace(starts @ starts.T / np.sum(starts**2) @ P), positive, [weights[-1] - 1], wanted)
