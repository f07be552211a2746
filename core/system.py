"""What differs from one machine or operating system to the next."""

from functools import cache


@cache
def cores() -> int:
    """The cores that this process may use, also in a container or under a batch system."""
    from loky import cpu_count

    return int(cpu_count())
