"""Compiling without reference counts."""

from nomadfit.numerics.jit import Function


def borrows_arrays(compiled: Function) -> Function:
    """Mark a kernel or device function that makes no arrays, and so need not count references.

    numba cannot prune its atomic counts from a loop with many exits, where they double the time.
    """
    getattr(compiled, "targetoptions", {})["_nrt"] = False
    return compiled
