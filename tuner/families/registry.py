"""Finding a family by the name that a job uses."""

import importlib
import pkgutil
from functools import cache

from tuner import families
from tuner.errors import JobError
from tuner.families.base import Family
from tuner.fields import suggest


@cache
def known_families() -> dict[str, type[Family]]:
    modules = (
        importlib.import_module(f"{families.__name__}.{m.name}") for m in pkgutil.iter_modules(families.__path__)
    )
    return {name: family for module in modules for family in getattr(module, "FAMILIES", ()) for name in family.types}


def family_of(type_name: str) -> type[Family]:
    if type_name not in known_families():
        raise JobError(f"unknown controller type {type_name!r}; {suggest(type_name, ['auto', *known_families()])}")
    return known_families()[type_name]


def simplest_first() -> list[str]:
    """The types that `controller: auto` tries."""
    ranks = {name: rank for family in known_families().values() for name, rank in family.complexity.items()}
    return sorted(ranks, key=ranks.__getitem__)
