"""Giving freed memory back."""

import ctypes
from contextlib import suppress


def release_freed_memory() -> None:
    """glibc keeps what lies between blocks that are in use, and threads cannot reuse each other's."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
