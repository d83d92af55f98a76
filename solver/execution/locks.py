"""Locks that a forked child never inherits in a held state."""

import os
import threading
from collections.abc import Callable


def fork_safe_lock(in_child: Callable[[], None] = lambda: None) -> threading.Lock:
    """For the life of the process. A fork waits for it, because its holder would not exist in the child."""
    lock = threading.Lock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
        os.register_at_fork(after_in_child=in_child)
    return lock
