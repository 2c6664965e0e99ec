"""How a helper process behaves."""

import multiprocessing
import os
import signal
import threading

import psutil

NICENESS = 10


def become_helper() -> None:
    """Run at low priority, leave Ctrl-C to the parent, and stop when the parent is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    psutil.Process().nice(
        getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", None) or max(NICENESS, psutil.Process().nice())
    )

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
