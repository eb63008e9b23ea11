"""The simulator's inner loop. Each module is plain Python, and its .pxd gives Cython the C types.

Bytes are whole numbers. Times are nanoseconds of fabric time, and a `rate` is bytes a nanosecond.
A link's `room` is the bytes that it can still carry in this slot, so it is also the link's clock.
"""

import subprocess
import sys
from pathlib import Path

# A checkout's first launch leaves these modules to be compiled when they are first wanted.
_HERE = Path(__file__).resolve().parent
_ROOT = _HERE.parents[3]
if (_ROOT / "build" / "deferred").exists() and not any(_HERE.glob("*.so")):
    subprocess.run([sys.executable, _ROOT / "scripts" / "install.py", "all"], check=False)
