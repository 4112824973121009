"""The job that each controller type gives in tests/data/contract, tuned once for all tests."""

from functools import cache

import tuner
from tests.support.helpers import ROOT


@cache
def design_of(kind):
    return tuner.tune(ROOT / "tests" / "data" / "contract" / f"{kind}.yaml")
