"""Giving freed memory back."""

import ctypes
import sys
from contextlib import suppress


def release_freed_memory() -> None:
    """glibc keeps what lies between blocks that are in use, and threads cannot reuse each other's."""
    # Arrow has an allocator of its own. It is not imported here, since the models know nothing of tables.
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
