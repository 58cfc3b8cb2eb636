"""How the lab's processes ask to be scheduled."""

import contextlib
import os


def take_turns(pid: int = 0) -> None:
    """Once woken, the process waits for its turn, and then finds more to do in one write."""
    with contextlib.suppress(AttributeError, OSError):
        os.sched_setscheduler(pid, os.SCHED_BATCH, os.sched_param(0))
