"""Settings of the C library's allocator, for a process that moves many large buffers."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_MOST_KEPT, _LARGEST_REUSED = 48_000_000, 2_000_000


def reuse_freed_buffers() -> None:
    """glibc would give each back to the kernel, and fault its pages in again for the next.

    That took half the time of a megabyte served from disk.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT)
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
