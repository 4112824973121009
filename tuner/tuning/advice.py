"""What to change when a job is missed: the hardware, the step, or the type of controller."""

import math
from collections.abc import Collection
from dataclasses import replace

from tuner.analysis.active_set import Budget
from tuner.analysis.broken_loop import NamedLoop
from tuner.analysis.case import COMES_TO_REST, IDEAL, STABILITY
from tuner.analysis.linear_tests import LINEAR, StepTest
from tuner.analysis.problem import Problem, SearchSettings
from tuner.analysis.verdict import Verdict
from tuner.errors import DesignError
from tuner.families.registry import known_families, traits_of
from tuner.firmware.emitted import ENCODER_RANGE, ENCODER_SPEED
from tuner.firmware.summary import Firmware
from tuner.firmware.verifier import CYCLES, LATENCY, RAM
from tuner.models.modes import has_zero_at_dc
from tuner.tuning.family import search
from tuner.tuning.structure import Persistence

_MOST_STATES = 150
"""Over all plants, with a state for each sample of delay. This is what bounds the cost of a search for advice."""


def loop_advice(problem: Problem, verdict: Verdict) -> list[str]:
    """Say if a step does not come to rest, and if an integrator is missing."""
    failed = [(check, check.case) for check in verdict.failures if check.case is not None]
    advice = [
        f"on the {check.loop} loop a step of {case.test.size:g} does not come to rest; "
        "check step_size against the actuator's limits"
        for check, case in failed
        if check.requirement == COMES_TO_REST and isinstance(case.test, StepTest)
    ][-1:]
    # An error that only a limit or the hardware leaves is not one that an integrator would remove.
    linear = {
        check.requirement: check for check, case in failed if case.test == LINEAR and case.implementation is IDEAL
    }
    leaves_an_error = any(
        each.needs_integrator and each.name in linear and (math.isinf(linear[each.name].value) or each.metric.floor)
        for each in problem.requirements
    )
    if leaves_an_error and not has_zero_at_dc(problem.nominal.plant):  # such a zero would cancel the integrator
        advice.append("an error remains at rest; use a controller with integral action, such as pi or pid")
    return advice


def hardware_advice(verdict: Verdict, step_size: float) -> list[str]:
    """Say what to change, if the hardware misses checks that the ideal loop passes."""
    if verdict.hardware is None:
        return []
    firmware: Firmware = verdict.hardware.firmware
    on_hardware = [check for check in verdict.hardware.checks if not check.met]
    ideal = {check.requirement for check in verdict.failures if not any(check is each for each in on_hardware)}
    missed = dict.fromkeys(check.requirement for check in on_hardware if check.requirement not in ideal)
    known = {
        CYCLES: f"a sample takes about {firmware.cycles} cycles, and there are {firmware.cycles_per_tick}; "
        "use a longer sample_time, a simpler controller, format: fixed or a faster board",
        RAM: f"the controller does not fit the RAM of the {firmware.board}; use one of lower order",
        ENCODER_RANGE: "the step reaches the end of sensor.range, where the board switches off; widen it",
        ENCODER_SPEED: "the encoder's 16-bit counter wraps within a sample; use a shorter sample_time or fewer lines",
        LATENCY: "the board's latency is not small against a sample of this discrete plant; "
        "set computation_delay to one sample, or give a continuous plant",
    }
    advice = [known[name] for name in missed if name in known]
    if others := [name for name in missed if name not in known]:
        named, causes = {STABILITY: "stability", COMES_TO_REST: "coming to rest"}, []
        if count := max(each.resolution for each in firmware.scales.references):
            causes.append(f"a count of the sensor is {100 * count / abs(step_size):.2g} % of the step")
        if firmware.limit_cycle > 0:
            causes.append(f"the output hunts by {100 * firmware.limit_cycle / abs(step_size):.2g} %")
        if firmware.latency_s:
            causes.append(f"the control is {firmware.latency_s:.2g} s late")
        advice.append(
            f"only the hardware misses {', '.join(named.get(name, name) for name in others)}: {', '.join(causes)}; "
            "check step_size and the sensor's range and resolution, or ask for less"
        )
    return advice


def higher_order_advice(problem: Problem, tried: Collection[str], seed: int, budget: Budget) -> list[str]:
    """Say whether a controller of higher order meets a job that only types of a fixed order have missed."""
    size = sum(plant.plant.order + plant.integer_delay + 5 for plant in problem.plants.values())
    if not all(traits_of(name).has_fixed_order for name in tried) or size > _MOST_STATES:
        return []
    if any(isinstance(each.metric.origin, NamedLoop) for each in problem.requirements):  # no other type has that loop
        return []
    can_be_met = replace(problem, objective=None, is_any_design_enough=True, search=SearchSettings())
    for name, family in known_families().items():
        try:
            if (quick := family.quick_search(can_be_met)) is None:
                continue
            outcome = search(quick, seed, budget, Persistence.QUICK_ROUND)
        except DesignError:
            continue
        if not outcome.is_met and not budget.remains:
            return []
        if outcome.best is None or not outcome.is_met:
            return [
                f"a short search found no {name} controller that meets this job either; "
                f"controller: {name} searches further"
            ]
        order = outcome.best.verdict.controller.order
        return [f"an {name} controller of order {order} was verified to meet this job; set controller: {name}"]
    return []
