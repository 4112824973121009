"""What a user should know about a design, whether or not it meets the job."""

import math
from collections.abc import Mapping
from itertools import compress

import numpy as np

from tuner.analysis.loop import DEADBEAT_RADIUS, Loop
from tuner.analysis.metrics import Needs
from tuner.analysis.problem import Problem
from tuner.analysis.unit_free import loop_peaks
from tuner.analysis.verdict import Verdict
from tuner.models.arrays import discrete_poles

_FAR_SLOWER = 10
"""A load that takes this many settling times to fade is one that the step response hides."""
_CREEPING = 30
"""Settling this many times later than arriving is a tail, which even a slow lag compensator seldom leaves."""
_FRAGILE = 3
"""A sensitivity peak at which half as much gain again can lose the loop."""


def cautions(problem: Problem, verdict: Verdict, metrics: Mapping[str, float]) -> list[str]:
    """Return a warning for each weakness of a stable design."""
    if not verdict.is_stable:
        return []
    found = []
    loop, controller = verdict.loops[0], verdict.controller
    if np.any(np.abs(discrete_poles(controller.A)) > 1 + 1e-6):
        found.append("the controller is unstable on its own, so it diverges if the loop is opened or stays saturated")
    if controller.measures == "output" and (ignored := list(compress(problem.output_names, ~loop.used_measurements))):
        found.append(
            f"the controller does not use the measured {', '.join(ignored)}; "
            "under controller: loops, a sensor can have an inner loop or be fed forward"
        )
    if math.isfinite(metrics["load_iae"]) and metrics["load_peak"] > 0:
        recovery, settling = metrics["load_iae"] / metrics["load_peak"], metrics["settling_time_s"]
        if recovery > _FAR_SLOWER * max(settling, controller.dt):
            found.append(
                f"a load takes about {recovery:.3g} s to fade, though the step settles in {settling:.3g} s; "
                "limit load_iae if loads matter"
            )
    if math.isfinite(metrics["settling_time_s"]) and problem.limit("settling_time_s") is None:
        arrival, settling = max(step.arrival_time() for step in loop.steps), metrics["settling_time_s"]
        if settling > _CREEPING * max(arrival, controller.dt):
            found.append(
                f"the step reaches 90 % in {arrival:.3g} s but takes {settling:.3g} s to settle; "
                "limit settling_time_s if that matters"
            )
    if metrics["steady_state_error_pct"] > 1:
        found.append(
            f"the step settles {metrics['steady_state_error_pct']:.3g} % away from its reference, and overshoot "
            "and settling are measured from there; limit steady_state_error_pct if that matters"
        )
    if (peak := loop_peaks(loop)[0].max()) > _FRAGILE:
        name, remedy = "sensitivity_peak", "limit it to 2 or less"
        if controller.controls > 1:
            name, remedy = "the sensitivity peak at one input", "ask for more phase_margin_deg and gain_margin_db"
        found.append(f"{name} is {peak:.3g}, so a small error in the model can make the loop unstable; {remedy}")
    if any(not step.trace.complete for step in loop.steps):
        found.append("the loop rings for too long to be followed to rest, so its figures in time are undefined")
    if any(each.metric.needs is Needs.POLES and not each.holds(verdict.worst(each)) for each in problem.requirements):
        found += _scattered_poles(loop)
    return found


def _scattered_poles(loop: Loop) -> list[str]:
    """Return a warning if a pole region fails on poles that rounding has scattered."""
    poles = loop.feedback.poles
    moved = np.abs(poles[:, None] - loop.feedback.shaken_poles).min(axis=1)
    radius = np.abs(poles[moved > 1e-3]).max(initial=0.0)
    if radius <= DEADBEAT_RADIUS or not loop.grid.sampled.integer_delay:
        return []
    return [
        f"the delay of {loop.grid.sampled.integer_delay} samples gives a repeated pole, which rounding scatters "
        f"as far as abs(z) = {radius:.2g}, where pole_region counts it; sample so that the delay is under 8 samples, "
        "or limit overshoot_pct and settling_time_s instead"
    ]
