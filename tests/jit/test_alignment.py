import numpy as np
import pytest

from polygeno.jit.lanes import padded_zeros


@pytest.mark.parametrize(
    ("shape", "padded"), [((3, 5), (3, 16)), ((2, 16), (2, 16)), ((2, 3, 17), (2, 3, 32))]
)
def test_every_row_starts_on_a_cache_line(shape, padded):
    for array in [padded_zeros(*shape) for _ in range(8)]:
        assert (array.shape, array.dtype, array.any()) == (padded, np.float32, False)
        assert {row.ctypes.data % 64 for row in array.reshape(-1, padded[-1])} == {0}
