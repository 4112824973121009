"""Systems of python-control and scipy.signal as the keys of a plant, without importing either."""

from typing import Any

import numpy as np

from tuner.errors import JobError


def plant_keys(system: Any) -> dict[str, Any]:
    if isinstance(system, str):
        return {"tf": system}
    if hasattr(system, "A") and hasattr(system, "D"):
        keys = {name: np.asarray(getattr(system, name)).tolist() for name in "ABCD"}
    elif hasattr(system, "gain") and hasattr(system, "poles"):
        keys = {name: [complex(root) for root in getattr(system, name)] for name in ("zeros", "poles")}
        keys["gain"] = float(system.gain)
    elif hasattr(system, "num") and hasattr(system, "den"):
        if getattr(system, "ninputs", 1) * getattr(system, "noutputs", getattr(system, "outputs", 1)) != 1:
            raise JobError("a transfer function must have one input and one output; convert it to state space")
        keys = {name: np.ravel(getattr(system, name)).tolist() for name in ("num", "den")}
    else:
        raise JobError("must be a mapping such as {tf: 1/(s + 1)}, or a python-control or scipy.signal system")
    period = getattr(system, "dt", None)
    if period is True:
        raise JobError("the discrete system has no period; create it with dt in seconds")
    return keys | ({"dt": float(period)} if period else {})
