"""Compiling without reference counts."""

from nomadfit.numerics.jit import Function


def borrows_arrays(compiled: Function) -> Function:
    """Mark a kernel or device function that makes no arrays, and so need not count references.

    numba cannot prune its atomic counts from a loop with many exits, and threads that share a
    detector would contend for them.
    """
    getattr(compiled, "targetoptions", {})["_nrt"] = False
    return compiled
