"""Work on whole tables that numpy does slowly, or only while it holds the interpreter's lock."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nomadfit.simd.jit import kernel

# An index of this type spares numba's test for one that counts from the end.
unsigned: Any = np.uint64


@kernel
def fill_rows(table: NDArray[Any], numbers: NDArray[Any]) -> None:
    for row in range(len(table)):
        for column in range(len(numbers)):
            table[row, column] = numbers[column]
