"""Settings of the whole process, which a command may change but a library must not."""

import gc
import io
import os
import signal
import sys
from contextlib import suppress
from types import FrameType

from nomadfit.commands import pipe

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def prepare_process() -> None:
    # The work runs on our own threads; BLAS's would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.pop("NUMBA_DISABLE_JIT", None)  # meant for the user's code; ours runs only compiled
    gc.set_threshold(400_000)  # imports make many objects and next to no garbage
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGXCPU"):
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a table is UTF-8 whatever the locale
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    if sys.platform == "linux":
        _keep_freed_memory()


def skip_compiler_plugins() -> None:
    """numba would import every installed package that extends it, and our kernels use none."""
    from numba.core import entrypoints

    entrypoints._already_initialized = True


def _stop(number: int, frame: FrameType | None) -> None:
    """End at once. Unwinding would wait for threads that may be compiling for many seconds."""
    from nomadfit.io.atomic import discard_unfinished

    discard_unfinished()
    message = f"error: stopped by {signal.Signals(number).name}; no output was left half written\n"
    with suppress(OSError):
        os.write(2, (("\n" if os.isatty(2) else "") + message).encode())
    pipe.report_failure_now()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # a container's first process outlives its own signal


def _keep_freed_memory() -> None:
    """glibc would hand each chunk's arrays back to the kernel, and fault them in again."""
    import ctypes

    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)
