"""Giving freed memory back."""

import ctypes
from contextlib import suppress

import pyarrow as pa


def release_freed_memory() -> None:
    """glibc keeps what lies between blocks that are in use, and threads cannot reuse each other's."""
    pa.default_memory_pool().release_unused()
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
