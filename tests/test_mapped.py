import tempfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lrexplore as lx
from lrexplore import mapped


@given(rows=st.integers(1, 40), slab_bytes=st.integers(1, 500), seed=st.integers(0, 99))
def test_an_array_in_a_file_reads_like_one_in_memory(rows, slab_bytes, seed):
    rng = np.random.default_rng(seed)
    plain = rng.integers(0, 1000, (rows, 3, 2), np.uint16)
    first, second = rng.integers(0, rows, (4, 7)), rng.integers(0, 3, 7)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mapped, "SLAB_BYTES", slab_bytes)
        values = mapped.zeros(plain.shape, plain.dtype)
        for slab in mapped.slabs(values):
            values[slab] += plain[slab]
        assert np.array_equal(values, plain)
        assert np.array_equal(mapped.take(values, first, second), plain[first, second])


def test_a_folder_without_room_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(lx.InputError, match=r"gone.*set TMPDIR"):
        mapped.zeros((mapped.SLAB_BYTES,), float)
