"""Keeps the start of a command that runs agents short."""

import atexit
import gc
import os
import sys
from importlib import import_module


def trim_imports() -> None:
    """Call it before importing the agents."""
    # No agent does linear algebra, and numpy would start a thread for each core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if "rich" not in sys.modules:  # structlog takes it if it can, for a console that is never used
        sys.modules["rich"] = None  # type: ignore[assignment]
        import_module("structlog")
        del sys.modules["rich"]


def collect_rarely() -> None:
    """Only where a pause does no harm. Looking for cycles is otherwise a fifth of a short run."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
