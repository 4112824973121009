"""Keeping the linear algebra on one thread."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (only a library that is loaded can be limited)
from threadpoolctl import ThreadpoolController


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Use one thread. The matrices are small, an idle thread spins, and no result may depend on the number of cores."""
    with _thread_pools().limit(limits=1):
        yield
