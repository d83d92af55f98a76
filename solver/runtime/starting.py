"""Starting a thread where that may be impossible."""

import sys
import threading


def try_to_start(thread: threading.Thread) -> bool:
    """False at the system's limit on threads, and while Python shuts down."""
    if sys.is_finalizing():  # before Python 3.12, `start` would wait for ever
        return False
    try:
        thread.start()
    except RuntimeError:
        return False
    return True
