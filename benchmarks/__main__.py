"""Run every benchmark, each in a process of its own."""

import os
import platform
import subprocess
import sys
from pathlib import Path

print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
for path in sorted(Path(__file__).parent.glob("[a-z]*.py")):
    if "\ndef main(" in path.read_text(encoding="utf-8"):
        print(f"## {path.stem}\n", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{path.stem}"], check=True)
