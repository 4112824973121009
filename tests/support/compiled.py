"""The emitted C, compiled and called from Python."""

import ctypes
import os
import shutil
import subprocess

import numpy as np
import pytest

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Werror"]
SANITISED = ["-fsanitize=undefined,float-cast-overflow", "-fno-sanitize-recover=all", "-ffp-contract=off"]


def need(*tools):
    for tool in tools:
        if shutil.which(tool) is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{tool} is not installed")


def execute(*command, **options):
    """What a command prints; it must succeed."""
    need(*[command[0]] * isinstance(command[0], str))
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_c(folder, body):
    """What a main function prints that calls folder/controller.c."""
    (folder / "try.c").write_text(f'#include <stdio.h>\n#include "controller.h"\nint main(void) {{ {body} }}\n')
    execute("gcc", *STRICT, *SANITISED, "-O1", folder / "try.c", folder / "controller.c", "-o", folder / "try")
    return execute(folder / "try")


def c_law(folder, controls=1, prefix="controller"):
    """folder/controller.c as a step function."""
    library = folder / "controller.so"
    execute("gcc", *STRICT, "-O1", "-ffp-contract=off", "-shared", "-fPIC", folder / "controller.c", "-o", library)
    code = ctypes.CDLL(str(library.resolve()))
    state = ctypes.create_string_buffer(b"\xff" * 65536)
    getattr(code, f"{prefix}_reset")(state)

    def step(reference, measurement):
        control = (ctypes.c_float * controls)()
        inputs = [(ctypes.c_float * len(values))(*values) for values in (reference, measurement)]
        getattr(code, f"{prefix}_step")(state, *inputs, control)
        return np.array(control, float)

    return step
