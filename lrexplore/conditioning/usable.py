"""The frequencies at which strain still holds its detector's noise.

A filter that was applied to the strain lowers noise and signal alike, but a spectrum shows only
the lower noise. Taken at its word, a stop band is the most sensitive part of the detector. So the
search is made deaf wherever the spectrum lies lower than an interferometer's can, given the rest
of it. The shape is judged, so this holds for a detector of any sensitivity.

The limits below leave alone every whole-detector curve of lalsuite and the real noise of O1 to O3.
All ratios are of power.
"""

import numpy as np
from scipy import ndimage, special

from lrexplore.arrays import Array

_CELLS_PER_OCTAVE = 24
_HALF_OCTAVE = _CELLS_PER_OCTAVE // 2
_LINE_CELLS = 4  # a line this wide does not end a stop band

# An interferometer's noise floor is lowest in its "bucket". Away from there it may rise no faster
# than these powers of the frequency: the steepest are the seismic wall and shot noise.
_BUCKET = (130.0, 200.0)  # Hz
_WALL_POWER, _SHOT_POWER = -8, 2
_WITNESSES = (40.0, 400.0)  # Hz; beyond, walls and violin modes say nothing of the bucket

# A stop band lies under the bucket by the shallow factor throughout, and somewhere by the deep one.
# Both grow with frequency (Hz), since a detector that is tuned to kilohertz is at its best there.
_DEPTH_FREQUENCIES = (50.0, 200.0, 800.0)
_SHALLOW, _DEEP = (2.5, 16.0, 16.0), (10.0, 16.0, 400.0)

# A gentle high-pass leaves no stop band, but flattens the seismic wall. Where the wall's foot is
# twice the best noise or more, the wall is 15 times higher than its foot in real data, and 3.3 to
# 7 times in LIGO's design curves. In none is it as low as the best noise.
_WALL, _FOOT = (20.0, 26.0), (38.0, 50.0)  # Hz
_LEAST_FOOT, _LEAST_WALL = 2.0, 3.0
_LEAST_WALL_IF_SHORT, _SHORT = 2.5, 12  # for an estimate of fewer periodograms, which scatters
_FLAT = 1.5  # levels within this factor are alike; only synthetic white noise is flat throughout
_WALL_END = 35.0  # Hz; below this, a wall is at least its foot times (foot's frequency / f)²
_NEXT_GENERATION = 1e-48  # 1/Hz; a detector quieter than this may have its wall below 10 Hz

# A wall keeps rising: from 20–26 Hz down to here, by 11 times or more in real data and 2.9 in
# design curves. A high-pass near 25 Hz turns it over, which does no harm while it is still as high
# over its foot as a real one.
_BELOW_WALL, _LEAST_RISE = (15.5, 18.0), 1.5  # Hz, and the least such ratio
_REAL_WALL = 13.0

# Lines show that a spectrum was measured, and is no smooth design. Below the knee every real
# detector's noise is at least its best times (knee / f)², which few designs' is not.
_LINE_BAND, _LINE_HEIGHT, _FEWEST_LINES = (15.0, 400.0), 8.0, 2
_KNEE = 55.0  # Hz

_NARROWEST_ISLAND = 2.0  # Hz; what is left between two stop bands is a line
_SKIRT = 2.0  # a filter's skirt ends where the noise is within this of the half octave beside it
_NOTCH_DEPTH = 8.0  # a shallower notch adds under 1% to an SNR's variance for each hertz
_NOTCH_CHANCE = 1e-9  # that one bin of an estimate is so low by chance; there are 3,400 bins


def _floor(psd: Array, frequency: Array, cells: Array, octaves: float) -> Array:
    """Return the median over so many octaves around each cell, which ignores narrow lines."""
    first = np.searchsorted(frequency, cells * 2 ** (-octaves / 2))
    last = np.searchsorted(frequency, cells * 2 ** (octaves / 2))
    first = np.clip(np.minimum(first, last - 3), 0, len(psd) - 1)
    # np.median would spend ten times as long, on its own checks.
    runs = [np.sort(psd[a : max(b, a + 3)]) for a, b in zip(first, last, strict=True)]
    return np.array([(run[(len(run) - 1) // 2] + run[len(run) // 2]) / 2 for run in runs])


def _bucket_level(floor: Array, cells: Array) -> float:
    """Return the least that the noise in the bucket can have been before any filter."""
    rise = np.maximum((cells / _BUCKET[0]) ** _WALL_POWER, (cells / _BUCKET[1]) ** _SHOT_POWER)
    witness = (cells >= _WITNESSES[0]) & (cells <= _WITNESSES[1]) & np.isfinite(floor)
    return float(np.max(floor / np.maximum(rise, 1.0), where=witness, initial=0.0))


def _bridged(cells: Array) -> Array:
    """Return marked cells with the gaps that lines leave between them marked too."""
    return cells | ndimage.binary_closing(cells, np.ones(_LINE_CELLS + 1, bool))


def _has_lines(frequency: Array, psd: Array, floor: Array, stop_band: Array) -> bool:
    """Return whether narrow lines stand above the ``floor``, as in any real detector's noise."""
    looked = ~stop_band & (frequency > _LINE_BAND[0]) & (frequency < _LINE_BAND[1])
    high = looked & np.isfinite(psd) & (psd > _LINE_HEIGHT * floor)
    return ndimage.label(high)[1] >= _FEWEST_LINES


def _level(fine: Array, cells: Array, stopped: Array, band: tuple[float, float]) -> float:
    """Return the median noise in a band, or infinity if too little of the band is there."""
    inside = ~stopped & (cells >= band[0]) & (cells <= band[1])
    return float(np.median(fine[inside])) if inside.sum() >= _LINE_CELLS else np.inf


def _flattened_wall(
    fine: Array, broad: Array, cells: Array, stopped: Array, averages: float, measured: bool
) -> Array:
    """Return the cells in which a high-pass has brought the seismic wall down, short of a stop."""
    none = np.zeros(len(cells), bool)
    in_foot = ~stopped & (cells >= _FOOT[0]) & (cells <= _FOOT[1])
    best = broad[~stopped & (cells > _FOOT[1]) & (cells < _BUCKET[0])].min(initial=np.inf)
    foot = np.median(fine[in_foot]) if in_foot.any() else np.inf
    if not (_NEXT_GENERATION < best < np.inf and np.isfinite(foot)):
        return none
    wall, below = (_level(fine, cells, stopped, band) for band in (_WALL, _BELOW_WALL))
    has_foot, above = foot > _LEAST_FOOT * best, broad[cells > _FOOT[1]]
    coloured = above.max() > _FLAT * above.min()
    measured = measured and coloured
    if wall < min(_FLAT * best, foot) and coloured:
        found = cells < (_WALL_END if has_foot else _FOOT[1])
    elif not (has_foot or measured):
        return none
    else:
        lowered = (fine < foot * (np.mean(_FOOT) / cells) ** 2) & (cells < _WALL_END)
        if wall < foot * (_LEAST_WALL_IF_SHORT if averages < _SHORT else _LEAST_WALL):
            found = cells <= (cells[lowered].max(initial=0.0) if has_foot else _FOOT[1])
        elif below < _LEAST_RISE * wall and wall < _REAL_WALL * foot:
            found = cells <= _WALL[1]
        else:
            # A skirt does not show as a slope where the wall rises as fast as the filter falls.
            found = ndimage.binary_propagation(stopped, mask=_bridged(stopped | lowered))
    if measured:
        found = found | stopped & (cells < _KNEE)
        under_knee = (fine < best * (_KNEE / cells) ** 2) & (cells < _KNEE)
        found = ndimage.binary_propagation(found, mask=_bridged(found | under_knee))
    return found


def _with_skirts(stopped: Array, floor: Array) -> Array:
    """Widen each stop band towards later cells, by up to an octave, over the slope out of it."""
    widened = stopped.copy()
    for end in np.flatnonzero(stopped[:-1] & ~stopped[1:]) + 1:
        for cell in range(end, min(end + _CELLS_PER_OCTAVE, len(stopped) - 1)):
            beside = np.median(floor[cell + 1 : cell + 1 + _HALF_OCTAVE])
            if not _SKIRT * floor[cell] < beside < np.inf:
                break
            widened[cell] = True
    return widened


def _notches(psd: Array, around: Array, averages: float) -> Array:
    """Return the bins of narrow dips below the level ``around`` them."""
    by_chance = special.gammaincinv(averages, _NOTCH_CHANCE) / averages
    deep = psd < around * min(1 / _NOTCH_DEPTH, by_chance)
    return ndimage.binary_propagation(deep, mask=deep | (psd < around / _SKIRT))


def filtered_out(frequency: Array, psd: Array, averages: float = 1e6) -> Array:
    """Return whether each frequency lies in a stop band or notch, or on its skirt.

    Args:
        frequency: Evenly spaced positive frequencies in Hz.
        psd: The spectrum there, in 1/Hz.
        averages: How many independent periodograms it is the mean of.
    """
    count = int(_CELLS_PER_OCTAVE * np.log2(frequency[-1] / frequency[0])) + 2
    cells = np.geomspace(frequency[0], frequency[-1], count)
    cell_of = np.rint(np.interp(frequency, cells, np.arange(count))).astype(int)
    fine, broad = (_floor(psd, frequency, cells, octaves) for octaves in (1 / 12, 1 / 2))

    bucket = _bucket_level(broad, cells)
    shallow, deep = (np.interp(cells, _DEPTH_FREQUENCIES, depth) for depth in (_SHALLOW, _DEEP))
    stopped = ndimage.binary_propagation(
        fine < bucket / deep, mask=_bridged(fine < bucket / shallow)
    )
    upwards, downwards = _with_skirts(stopped, fine), _with_skirts(stopped[::-1], fine[::-1])
    stopped = upwards | downwards[::-1]
    measured = _has_lines(frequency, psd, np.maximum(fine, broad)[cell_of], stopped[cell_of])
    flattened = _flattened_wall(fine, broad, cells, stopped, averages, measured)
    stop_band = (stopped | flattened)[cell_of]
    # A sharp edge may lie within a cell.
    within = stop_band | (psd < bucket / deep[cell_of])
    stop_band = ndimage.binary_propagation(stop_band, mask=within)

    # A notch lies below both its sides. The gap between two lines, or the foot of a wall, does not.
    sides = np.pad(broad, _HALF_OCTAVE // 2, mode="edge")
    around = np.minimum.reduce([sides[:-_HALF_OCTAVE], broad, sides[_HALF_OCTAVE:]])
    around = np.where(np.isfinite(around), around, 0.0)
    found = stop_band | _notches(psd, around[cell_of], averages) | (psd <= 0)
    # The periodogram's window smears an edge over two bins.
    found = ndimage.binary_dilation(found, iterations=2)
    island = np.ones(int(_NARROWEST_ISLAND / (frequency[1] - frequency[0])), bool)
    return found | ndimage.binary_closing(found, island)
