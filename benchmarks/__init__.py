"""Benchmarks: `python -m benchmarks` runs all, and `python -m benchmarks.<name>` one."""
