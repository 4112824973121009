"""Proofs that no controller at all can meet a job."""

import numpy as np

from tuner.analysis.problem import NOMINAL, Problem
from tuner.models.arrays import Array, balancing_scale
from tuner.models.sampling import SampledPlant


def proofs(problem: Problem) -> list[str]:
    """One sentence for each reason; none does not mean that the job can be met."""
    found = []
    for name, sampled in problem.plants.items():
        where = "" if name == NOMINAL else f" (on {name})"
        found += [proof + where for proof in _proofs_for(problem, sampled)]
        if found:
            break
    peak = problem.limit("sensitivity_peak")
    if peak is not None and peak < 1:
        found.append("sensitivity_peak is below 1, and by Bode's integral abs(S) is at least 1 somewhere")
    return found


def _proofs_for(problem: Problem, sampled: SampledPlant) -> list[str]:
    plant = sampled.plant
    found = [
        f"{name} is {limit:g} s, but the output cannot move before the delay of {plant.delay:g} s has passed"
        for name in ("settling_time_s", "peak_time_s")
        if (limit := problem.limit(name)) is not None and limit < plant.delay
    ]
    found += [
        f"the input cannot move the plant's mode at z = {mode:.6g}, which is not stable"
        for mode in hidden_modes(sampled.F, sampled.F @ sampled.G_new + sampled.G_old)
        if abs(mode) >= 1
    ]
    holding = _holding_input(problem, sampled)
    if holding is None:
        return found
    peak, limits = problem.limit("control_peak"), problem.limits
    needs = f"holding a step of {problem.step_size:g} with no error takes a control of"
    if peak is not None and abs(holding) > peak * (1 + 1e-9):
        found.append(f"{needs} {holding:.4g}, and control_peak is {peak:g}")
    if plant.operating_point is not None:
        holding += float(plant.operating_point.inputs[0])
    if limits is not None and not limits.low[0] - 1e-9 * abs(holding) <= holding <= limits.high[0] + 1e-9 * abs(
        holding
    ):
        found.append(f"{needs} {holding:.4g}, which is beyond the actuator's limits")
    return found


def _holding_input(problem: Problem, sampled: SampledPlant) -> float | None:
    """The input that a stable single loop needs at rest, if the job forbids any final error."""
    plant = sampled.plant
    if problem.limit("steady_state_error_pct") != 0 or plant.inputs > 1 or np.any(np.abs(sampled.poles - 1) < 1e-7):
        return None
    state = np.linalg.solve(np.eye(plant.order) - sampled.F, sampled.G_old + sampled.G_new)
    gain = float((plant.C @ state + plant.D)[0, 0])
    return problem.step_size / gain if gain else None


def hidden_modes(A: Array, B: Array) -> list[complex]:
    """The eigenvalues of a discrete A that B cannot move, by the rank test; pass A.T and C.T for unseen ones.

    Only a loss of rank down to rounding counts, so a mode that is merely hard to move is not listed.
    """
    n = len(A)
    change = A - np.eye(n)
    scale = balancing_scale(change)
    change, B = change * scale / scale[:, None], B / scale[:, None]
    size = np.abs(change).max(initial=0.0) or 1.0
    B = B / np.maximum(np.abs(B).max(axis=0, initial=0.0), 1e-300) * size
    hidden = []
    for mode in np.linalg.eigvals(change):
        if np.linalg.svd(np.hstack([change - mode * np.eye(n), B]), compute_uv=False)[-1] < 1e-13 * size:
            hidden.append(complex(mode + 1) if mode.imag else float(mode.real + 1))
    return hidden
