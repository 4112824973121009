"""The emitted C, compiled and called from Python."""

import ctypes
import os
import shutil
import subprocess
from contextlib import contextmanager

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


def run_c(folder, body, source="controller.h"):
    """What a main function prints that calls folder/controller.c."""
    (folder / "try.c").write_text(f'#include <stdio.h>\n#include "{source}"\nint main(void) {{ {body} }}\n')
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


@contextmanager
def conversation(program):
    """A function that sends a program one line and gets one line back. The program must end well."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([program], text=True, bufsize=1, **pipes) as process:

        def ask(*words):
            print(*words, file=process.stdin)
            answer = process.stdout.readline()
            assert answer, process.stderr.read()
            return answer.rstrip("\n")

        yield ask
        _, errors = process.communicate(timeout=30)
        assert (process.returncode, errors) == (0, "")


_SERVER = """
#include <stdio.h>
#include "controller.c"
#include "selftest.c"
#define ALL (INPUTS + CONTROLLER_CONTROLS)
int main(void) {
    controller_state state;
    NUMBER v[ALL];
    char order;
    double value;
    if (controller_selftest()) return fputs("the self-test fails", stderr), 1;
    controller_reset(&state);
    while (scanf(" %c", &order) == 1) {
        for (int i = 0; i < (order == 'b' ? ALL : INPUTS); i++) v[i] = (NUMBER)(scanf("%lf", &value) ? value : 0);
        if (order == 'b') controller_start(&state, v, v + CONTROLLER_REFERENCES, v + INPUTS);
        controller_step(&state, v, v + CONTROLLER_REFERENCES, v + INPUTS);
        for (int i = INPUTS; i < ALL; i++) printf("%.9g ", (double)v[i]);
        puts("");
        fflush(stdout);
    }
}
"""


@contextmanager
def sanitised_law(folder, number):
    """step(reference, measurement, control to start from if any) under the sanitizer, after the self-test."""
    (folder / "server.c").write_text(_SERVER)
    execute("gcc", *STRICT, *SANITISED, f"-DNUMBER={number}", folder / "server.c", "-o", folder / "server")
    with conversation(folder / "server") as ask:

        def step(reference, measurement, start=()):
            return np.array(ask("b" if len(start) else "s", *reference, *measurement, *start).split(), float)

        yield step


_ON_AVR = """
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include "controller.c"
#include "selftest.c"
typedef char int_has_16_bits[sizeof(int) == 2 ? 1 : -1];
/* Whether to start first, the inputs, the controls to start from, and those expected. */
static const __flash NUMBER rows[][1 + INPUTS + 2 * CONTROLLER_CONTROLS] = {ROWS};
static int is_right(void) {
    controller_state state;
    NUMBER v[INPUTS + CONTROLLER_CONTROLS];
    controller_reset(&state);
    for (unsigned k = 0; k < sizeof rows / sizeof rows[0]; k++) {
        for (int i = 0; i < INPUTS + CONTROLLER_CONTROLS; i++) v[i] = rows[k][1 + i];
        if (rows[k][0]) controller_start(&state, v, v + CONTROLLER_REFERENCES, v + INPUTS);
        controller_step(&state, v, v + CONTROLLER_REFERENCES, v + INPUTS);
        for (int i = INPUTS; i < INPUTS + CONTROLLER_CONTROLS; i++)
            if (v[i] != rows[k][1 + CONTROLLER_CONTROLS + i]) return 0;
    }
    return 1;
}
int main(void) {
    const char *text = controller_selftest() == 0 && is_right() ? "right\\n" : "wrong\\n";
    UCSR0B = 1 << TXEN0;
    for (; *text; text++) {
        while (!(UCSR0A & (1 << UDRE0))) continue;
        UDR0 = (uint8_t)*text;
    }
    cli();
    sleep_enable();
    sleep_cpu();
}
"""


def is_right_on_avr(folder, number, rows):
    """Whether the self-test passes and these rows come out exactly, on a machine whose int has 16 bits."""
    need("avr-gcc", "simavr")
    table = ",\n".join("{" + ", ".join(f"({number}){float(value)!r}" for value in row) + "}" for row in rows)
    (folder / "avr.c").write_text(_ON_AVR.replace("ROWS", table).replace("NUMBER", number))
    flags = ["-std=gnu99", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-O1", "-mmcu=atmega1284p"]
    execute("avr-gcc", *flags, folder / "avr.c", "-o", folder / "avr.elf")
    command = ["simavr", "-m", "atmega1284p", "-f", "16000000", folder / "avr.elf"]
    said = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=120).stdout
    assert "right" in said or "wrong" in said, said
    return "right" in said
