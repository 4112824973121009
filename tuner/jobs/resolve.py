"""From a valid job to the problem that it describes, with every default made explicit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from tuner.analysis.case import NOMINAL
from tuner.analysis.metrics import METRICS
from tuner.analysis.problem import Objective, Problem, SearchSettings, asked_speed
from tuner.analysis.requirement import Requirement
from tuner.analysis.scenario import Scenario
from tuner.errors import JobError, faults_from
from tuner.firmware.floats import verify_floats
from tuner.firmware.verifier import HardwareVerifier
from tuner.jobs.explicit import with_files_read, without_functions
from tuner.jobs.hardware import check_fit, hardware_of, within_supply
from tuner.jobs.listed_plants import ListedPlants, has_state, listed_plants, may_measure_state
from tuner.jobs.loops import loop_requirements, open_limits, with_checked_loops
from tuner.jobs.requirements import default_limits
from tuner.jobs.sample_time import choose_sample_time
from tuner.jobs.schema import AUTO, Job, controller_options
from tuner.jobs.signals import SignalNames, unknown_in_units
from tuner.models.diagram import Model
from tuner.models.sampled_diagram import sample_model
from tuner.models.threads import one_thread


@dataclass(frozen=True, eq=False)
class Resolved:
    """`job` gives the same problem again with no default to choose and no file to read."""

    job: Job
    problem: Problem
    names: SignalNames
    warnings: list[str]
    as_given: Job
    """The job with its files read, and with its defaults still to choose."""
    new_limits: Mapping[str, float]
    """Those by which `problem` differs from the job."""

    @property
    def is_sample_time_chosen(self) -> bool:
        return _given_sample_time(self.as_given, (each.plant for each in self.problem.plants.values())) is None

    def with_limits(self, limits: Mapping[str, float]) -> "Resolved":
        """Return the problem that the job gives if these limits are edited, by the name of each requirement."""
        return resolve(self.as_given, limits)

    def at(self, sample_time: float) -> "Resolved":
        """Return the problem with another choice of sample time."""
        return resolve(self.as_given, self.new_limits, sample_time)


@one_thread()
def resolve(job: Job, new_limits: Mapping[str, float] | None = None, chosen_dt: float | None = None) -> Resolved:
    """Build the problem. Raises JobError for what the schema alone cannot see, such as an improper plant."""
    edits = new_limits or {}

    def edited(*requirements: Requirement) -> tuple[Requirement, ...]:
        return tuple(replace(each, limit=edits.get(each.name, each.limit)) for each in requirements)

    if job.plant.data is not None and may_measure_state(job):
        raise JobError("controller: no sensor measures the states of a model fitted to a log; use an observer")
    own_units = job.plant.units
    as_given = job = with_files_read(job)
    warnings = job.requirements.likely_slips()
    found = listed_plants(job, warnings)
    plants, nominal, names = found.plants, found.plants[NOMINAL], found.names[NOMINAL]
    warnings += unknown_in_units(own_units, names)
    if not job.requirements.expand(None):
        defaults = default_limits(nominal.inputs)
        job = job.model_copy(update={"requirements": job.requirements.model_copy(update=defaults)})
        listed = ", ".join(f"{name} {limit:g}" for name, limit in defaults.items())
        beside = " beside its scenarios" if job.scenarios else " of its own" if loop_requirements(job) else ""
        warnings.append(f"the job has no requirements{beside}, so these apply: {listed}")
    for i, spec in enumerate(job.requirements.disturbances):
        with faults_from(f"requirements.disturbances[{i}]"):
            if found.equations and spec.at in names.disturbances:
                raise JobError(f"at: these tests are linear; give {spec.at} of the equations a profile in a scenario")
            for plant in plants.values():
                spec.disturbance().check(plant)
    scenarios, of_scenarios = _scenarios(job, names, found)
    asked = edited(*job.requirements.expand(None), *of_scenarios, *loop_requirements(job, as_speeds=True))
    dt = _sample_time(job, plants, asked, chosen_dt, warnings)
    job = job.model_copy(update={"sample_time": dt})
    for i, (given, scenario) in enumerate(zip(job.scenarios, scenarios, strict=True)):
        with faults_from(f"scenarios[{i}]"):
            given.check_sampling(scenario, dt)
    goal = job.minimize or job.maximize
    limits, verifier = None if job.actuator is None else job.actuator.limits(nominal.inputs), None
    if job.target is not None or job.sensor:
        hardware = hardware_of(job.target, job.sensor, dt, job.computation_delay)
        check_fit(hardware, nominal, limits)
        limits, verifier = within_supply(limits, job.target, nominal.inputs), HardwareVerifier(hardware)
    problem = Problem(
        {name: sample_model(plant, dt) for name, plant in plants.items()},
        edited(*job.requirements.expand(dt), *loop_requirements(job), *of_scenarios),
        None if goal is None else Objective(METRICS[goal], maximize=job.maximize is not None),
        job.requirements.settling_band_pct,
        job.requirements.step_sizes,
        limits or open_limits(job, nominal.inputs),
        scenarios,
        found.equations,
        found.own_tests,
        found.ranges,
        job.computation_delay,
        (verify_floats,) if job.target is None or job.target.format == "float" else (),
        verifier,
        may_measure_state=may_measure_state(job),
        search=SearchSettings(None if job.search.sampler == AUTO else job.search.sampler, job.search.trials or 0),
        input_names=names.inputs,
        output_names=names.outputs,
    )
    return Resolved(
        without_functions(with_checked_loops(job, problem, warnings), names), problem, names, warnings, as_given, edits
    )


def _given_sample_time(job: Job, plants: Iterable[Model]) -> float | None:
    """Return the job's sample time, else that of a discrete plant or controller."""
    dt = job.sample_time or next((plant.dt for plant in plants if plant.dt), None)
    return dt or next(filter(None, (getattr(options, "dt", None) for options in controller_options(job))), None)


def _sample_time(
    job: Job,
    plants: Mapping[str, Model],
    requirements: Sequence[Requirement],
    chosen: float | None,
    warnings: list[str],
) -> float:
    """Return the given sample time, else the one `chosen` before, else one that suits the job."""
    dt = _given_sample_time(job, plants.values())
    if dt is None:
        dt = chosen or choose_sample_time(list(plants.values()), requirements)
        warnings.append(f"the job has no sample_time, so {dt:g} s was chosen")
    if (asked_speed(requirements) or 0.0) * dt > 10:
        warnings.append(f"the job asks for a response within one sample of {dt:g} s; if you meant ms, write {dt:g} ms")
    return dt


def _scenarios(job: Job, names: SignalNames, found: ListedPlants) -> tuple[list[Scenario], list[Requirement]]:
    """Return the scenarios and their requirements. Raises JobError for a signal that some plant lacks."""
    scenarios, requirements = list[Scenario](), list[Requirement]()
    noise, ends = [each.noise for each in job.sensor] or [0.0], (*names.inputs, *names.outputs)
    for i, spec in enumerate(job.scenarios):
        with faults_from(key := f"scenarios[{i}]"):
            scenarios.append(spec.scenario(i, names, job.requirements.settling_band_pct, noise, job.seed))
            requirements += spec.expand(key, scenarios[-1], names)
            inner = [*scenarios[-1].disturbances, *(each for each in spec.requirements.bounds if each not in ends)]
            if inner and not all(ode.is_compiled for ode in found.equations.values()):
                raise JobError(
                    f"{inner[0]}: the search and design.json know only the inputs and outputs of a Python function; "
                    "write the equations as text"
                )
            # A bound or a profile must not pass on a plant that has no such signal.
            for name in found.plants:
                for state in (each for each in spec.requirements.bounds if each not in ends):
                    if not has_state(found, name, state):
                        raise JobError(f"requirements.bounds.{state}: {name} has other states; bound an output")
                for each in scenarios[-1].disturbances:
                    if each not in found.names[name].disturbances:
                        raise JobError(f"{each}: {name} has no such disturbance; give every variant the plant's")
    return scenarios, requirements
