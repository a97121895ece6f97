"""Moving arrays between the host and a GPU."""

import numpy as np
import pytest

from gpu_radon.core.arrays import move_together


@pytest.mark.on_device
@pytest.mark.parametrize("types", ["f4", "f4 f4 f4", "? f4 i8"])
def test_arrays_that_move_together_keep_their_types_shapes_and_values(backend, types):
    values = np.arange(3), np.arange(15).reshape(3, 5).T, np.array(2**24)
    given = [array.astype(kind) for array, kind in zip(values, types.split(), strict=False)]
    there = move_together(given, backend.xp)
    for found in map(backend.get, there), move_together(there, np):
        for array, expected in zip(found, given, strict=True):
            np.testing.assert_array_equal(array, expected, strict=True)
