import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lrexplore.conditioning.long_transforms import long_inverse, long_irfft, long_rfft


@given(blocks=st.integers(1, 60), seed=st.integers(0, 1000))
def test_the_long_transforms_equal_numpys(blocks, seed):
    samples = np.random.default_rng(seed).standard_normal(256 * blocks, np.float32)
    spectrum, pairs = np.fft.rfft(samples), samples.view(np.complex64)
    for ours, plain in (
        (long_rfft(samples), spectrum),
        (long_irfft(spectrum), samples),
        (long_inverse(pairs.copy()), np.fft.ifft(pairs, norm="forward")),
    ):
        assert ours.dtype == plain.dtype
        assert abs(ours - plain).max() < 2e-6 * abs(plain).max()
