"""The emitted float C, compiled and called from Python."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Werror"]


def c_law(folder, controls=1, prefix="controller"):
    """folder/controller.c as a step function."""
    if shutil.which("gcc") is None:
        pytest.skip("gcc is not installed")
    library = folder / "controller.so"
    build = ["gcc", *STRICT, "-O1", "-ffp-contract=off", "-shared", "-fPIC", folder / "controller.c", "-o", library]
    compiled = subprocess.run(build, capture_output=True, text=True)
    assert compiled.returncode == 0, compiled.stderr
    code = ctypes.CDLL(str(library.resolve()))
    state = ctypes.create_string_buffer(b"\xff" * 65536)
    getattr(code, f"{prefix}_reset")(state)

    def step(reference, measurement):
        control = (ctypes.c_float * controls)()
        inputs = [(ctypes.c_float * len(values))(*values) for values in (reference, measurement)]
        getattr(code, f"{prefix}_step")(state, *inputs, control)
        return np.array(control, float)

    return step
