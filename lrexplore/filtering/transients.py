"""How well the whitened strain is fitted by shapes that glitches have and mergers do not.

Each shape is a Gaussian in ln f with one phase at all frequencies, so it does not chirp. Wide
ones describe blips and tomtes (Bondarescu et al. 2023, arXiv:2309.06594). Narrow ones are
sine-Gaussians, which fit the arches of scattered light piece by piece.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from lrexplore.arrays import Array
from lrexplore.conditioning.spectrum import BAND_TOP, band_on_grid
from lrexplore.conditioning.whitening import Whitened

BINS_PER_SECOND = 16


class _Family(NamedTuple):
    """Shapes of one ``width`` in ln f, centred up to ``top`` Hz, sampled at ``rate`` Hz."""

    width: float
    top: float
    rate: int


_BLIPS = (_Family(1.1, 80.0, 512), _Family(0.6, 110.0, 512), _Family(0.3, 80.0, 128))
_ARCHES = (_Family(0.12, 70.0, 32), _Family(0.04, 50.0, 16))
_LOWEST_CENTRE = 0.85  # of f_low; an arch that only just reaches the band peaks at its edge
_SPACING = 1.0  # between centres, in widths; a shape midway keeps 97% of its SNR
# Seconds before and after a trigger in which a glitch can have caused it. A template's time is
# that of its merger, which comes after the part of the chirp that the glitch resembles.
_LAGS = ((0.25, 0.0625), (0.75, 0.25))


@lru_cache(maxsize=15)
def _shapes(family: _Family, seconds: int, f_low: float, bins: int) -> list[tuple[slice, Array]]:
    """Return the frequency bins and the amplitude of each shape of a family."""
    size, shapes = seconds * family.rate, []
    for ln_centre in np.arange(
        np.log(_LOWEST_CENTRE * f_low), np.log(family.top), _SPACING * family.width
    ):
        first = int(max(np.exp(ln_centre - 3.5 * family.width), f_low - 1) * seconds)
        own = slice(first, min(first + size, bins))
        ln_frequency = np.log(np.arange(own.start, own.stop, dtype=np.float32) / seconds)
        offset = (ln_frequency - np.float32(ln_centre)) / np.float32(family.width)
        shapes.append((own, np.exp(-np.minimum(offset**2 / 2, 30))))
    return shapes


def _loudest(
    spectrum: Array, whitened: Array, seconds: int, f_low: float, family: _Family
) -> Array:
    """Return the highest SNR² of a family of shapes in each bin of time."""
    shapes = _shapes(family, seconds, f_low, len(spectrum))
    products = np.zeros((len(shapes), seconds * family.rate), np.complex64)
    for product, (bins, amplitude) in zip(products, shapes, strict=True):
        shape = amplitude * whitened[bins]
        if (norm := np.linalg.norm(shape)) > 0:
            product[: len(shape)] = spectrum[bins] * (shape / norm)
    snr = fft.ifft(products, norm="forward", overwrite_x=True)
    power = np.max(snr.real**2 + snr.imag**2, axis=0, initial=0)
    return power.reshape(seconds * BINS_PER_SECOND, -1).max(axis=1)


class Transients:
    """The best fit of a blip, and of an arch, near any time between two whole GPS seconds."""

    def __init__(self, data: Whitened, start: int, end: int, f_low: float) -> None:
        self.start, seconds = start - 2, fft.next_fast_len(end - start + 4)
        spectrum = fft.rfft(data.cut(self.start, self.start + seconds))
        spectrum *= np.float32(np.sqrt(2 / (seconds * data.rate)))  # so that ⟨|z|²⟩ = 2
        response = data.whitener.response(seconds)
        weight = band_on_grid(len(spectrum), seconds, f_low, BAND_TOP * data.rate)
        whitened = (weight * response / response.max()).astype(np.float32)
        fits = []
        for families, (before, after) in zip((_BLIPS, _ARCHES), _LAGS, strict=True):
            power = np.max([_loudest(spectrum, whitened, seconds, f_low, f) for f in families], 0)
            early, late = round(before * BINS_PER_SECOND), round(after * BINS_PER_SECOND)
            size = early + late + 1
            fits.append(ndimage.maximum_filter1d(power, size, origin=early - size // 2))
        self._snr = np.sqrt(np.column_stack(fits))

    def __call__(self, gps: Array) -> Array:
        """Return the SNR of the best blip and of the best arch, as [time, 2]."""
        return self._snr[((gps - self.start) * BINS_PER_SECOND).astype(np.intp)]
