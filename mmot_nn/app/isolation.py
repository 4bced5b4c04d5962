"""A process for each job of a sweep, so that a crash or the out-of-memory killer takes that job alone.

Its memory, on a GPU too, is given back when it ends. Forking spares it the seconds that torch takes to load.
"""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from typing import NoReturn


def isolated(work: Callable[[], None]) -> str | None:
    """Do `work` in a child, and say how that died, if it did. Off Linux, it is done in this process."""
    if sys.platform != "linux":
        work()
        return None
    _flush()
    listening, holding = os.pipe()
    if (child := os.fork()) == 0:
        os.close(holding)
        _child(work, listening)
    try:
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    except BaseException:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        raise
    finally:
        os.close(listening)
        os.close(holding)
    if status < 0:
        return f"was ended by {signal.Signals(-status).name}"
    return f"ended with status {status}" if status else None


def _child(work: Callable[[], None], parent: int) -> NoReturn:
    def end_with_parent() -> None:
        os.read(parent, 1)
        os._exit(1)

    status = 1
    try:
        threading.Thread(target=end_with_parent, daemon=True).start()
        work()
        status = 0
    except Exception:
        traceback.print_exc()
    finally:
        try:
            _flush()
        finally:
            os._exit(status)


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
