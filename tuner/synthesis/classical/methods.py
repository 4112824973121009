"""The table of recipes: which controller types each designs, and which keys of the job it reads."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from tuner.synthesis.classical import rules
from tuner.synthesis.classical.recipe import Brief, Recipe


@dataclass(frozen=True)
class Method:
    design: Callable[[Brief], Recipe]
    reads: Mapping[str, tuple[str, ...]]
    """For each type that it designs, the choices and parameters that a job may give."""


METHODS = {
    "ziegler-nichols": Method(rules.ziegler_nichols, dict.fromkeys(("p", "pi", "pid"), ())),
    "ziegler-nichols-step": Method(rules.ziegler_nichols_step, dict.fromkeys(("p", "pi", "pid"), ())),
    "simc": Method(rules.simc, dict.fromkeys(("pi", "pid"), ("closed_loop_time_s",))),
    "amigo": Method(rules.amigo, dict.fromkeys(("pi", "pid"), ())),
}
