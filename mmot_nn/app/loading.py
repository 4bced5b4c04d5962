"""Loading torch and Lightning."""

import gc
import warnings
from importlib import import_module


def load_solver() -> None:
    """Import all that a run needs, and keep the warning filters that those libraries add out of the caller's.

    The garbage collector waits meanwhile: it would find nothing, and its passes are a large part of the time.
    """
    collecting = gc.isenabled()
    gc.disable()
    try:
        with warnings.catch_warnings():
            import_module("mmot_nn.app.run")
    finally:
        if collecting:
            gc.enable()
