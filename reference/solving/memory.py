"""Refusing work that cannot fit in memory, before any of it is allocated."""

from functools import cache
from pathlib import Path

import psutil

# A container's limit, which can be far below the machine's memory: cgroup v2, then v1.
_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLargeError(MemoryError, ValueError):
    """The work would need more memory than this machine has."""


@cache
def capacity() -> int:
    """Bytes of memory that this process could have."""
    limits = [psutil.virtual_memory().total]
    for name in _LIMIT_FILES:
        try:
            limits.append(int(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return int(min(limits))


def require(needed: float, what: str, remedy: str) -> None:
    """Raise `TooLargeError` if `needed` bytes are more than the machine has."""
    if needed > capacity():
        raise TooLargeError(
            f"{what} would need about {needed / 2**30:,.1f} GiB of memory, and this machine "
            f"has {capacity() / 2**30:,.1f} GiB. {remedy}"
        )


def require_panel(n: int, periods: int, p: int) -> None:
    """Refuse a panel whose solve cannot fit: three copies of x, and 60 working matrices."""
    require(
        8.0 * n * periods * (3 * p + 60),
        f"A panel of {n:,} entities, {periods:,} periods and {p:,} covariates",
        "Use fewer entities, periods or covariates, or a larger machine.",
    )
