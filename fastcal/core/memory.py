"""Reusing freed memory, and giving it back."""

import ctypes
import os
import sys
from contextlib import suppress

# The numbers of glibc's options, from malloc.h.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
# The most that glibc allows, and more than any one table of a chunk.
_REUSED_BYTES = 32 << 20


def reuse_freed_memory() -> None:
    """For a process of fastcal's own, before Arrow is imported: one heap for all threads and libraries.

    Otherwise each chunk's tables are mapped and zeroed anew, while other heaps hold memory that is free.
    """
    if sys.platform == "linux":
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        with suppress(OSError, AttributeError):
            set_option = ctypes.CDLL(None).mallopt
            set_option(_ARENA_MAX, 1)
            set_option(_MMAP_THRESHOLD, _REUSED_BYTES)
            set_option(_TRIM_THRESHOLD, 4 * _REUSED_BYTES)


def release_freed_memory() -> None:
    """glibc keeps what lies between blocks that are in use, and threads cannot reuse each other's."""
    # Arrow has an allocator of its own. It is not imported here, since the models know nothing of tables.
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
