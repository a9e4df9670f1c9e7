"""What the detectors that stayed below threshold say about a candidate.

The paper uses only the fact that they have no trigger. Here their SNR series are added to the
triggers coherently, as in the coherent score of Olsen et al. 2022, arXiv:2201.02252. With
a = horizon × A for one source, and z the complex SNRs at its arrival times, distance and phase
integrate to

    |a|³ ρ_c⁻⁵ exp(ρ_c² / 2),        ρ_c = |a†z| / |a|.

The Bayes factor B is the sum of that over sources with the quiet detectors, divided by the same
sum without them. In noise its mean is 1.
"""

from functools import lru_cache

import numpy as np

from lrexplore.arrays import Array
from lrexplore.compiling import helper, kernel
from lrexplore.ranking.signal.pair_density import measuring_snr
from lrexplore.ranking.signal.sources import responses, sky

LAGS = np.arange(-160, 161) / 4096
"""Seconds after a candidate at which a quiet detector's SNR is needed.

It covers any delay between LAL's interferometers. A site on the far side of the Earth can be 3.5 ms
further, and says nothing about those directions.
"""

_DIRECTIONS, _ORIENTATIONS = 4096, 8
_WORST_TIME_FIT = 20.0  # χ² of the triggers' times beyond which a direction adds nothing
_LEAST_COHERENT_SNR = 3.0  # the ρ_c⁻⁵ form holds only where ρ_c is well measured
_LOWEST_LN_B = -30.0
_LOWEST_EXPONENT = -600.0  # lower ones would reach denormal numbers, which are slow
_FAST = {"fastmath": True, "error_model": "numpy"}


@lru_cache(maxsize=8)
def _sources(detectors: tuple[str, ...]) -> tuple[Array, Array]:
    """Return the delays in s and the responses A, both as [detector, direction].

    Each response is [real or imaginary part, orientation].
    """
    delay = np.array([sky(name, _DIRECTIONS)[1] for name in detectors])
    each = [responses(name, _DIRECTIONS, _ORIENTATIONS, edge_on=False) for name in detectors]
    response = np.reshape(each, (len(detectors), _DIRECTIONS, _ORIENTATIONS))
    return delay, np.stack([response.real, response.imag], axis=2).astype(np.float32)


@helper(forceinline=True, **_FAST)
def _exp(x: float) -> float:
    """Return exp(x) to 1e-9, in a form that vectorises: a short series, squared twelve times."""
    small, result = max(x, _LOWEST_EXPONENT) / 2**12, 1.0
    for order in range(8, 0, -1):
        result = 1 + result * small * (1 / order)
    for _ in range(12):
        result *= result
    return result


@helper(**_FAST)
def _summed_score(sources: Array, exponent: Array) -> float:
    """Return the sum of |a|³ ρ_c⁻⁵ exp(ρ_c²/2 − exponent), given rows of |a|² and a†z's parts."""
    norm, real, imag, total = sources[0], sources[1], sources[2], 0.0
    for n in range(len(exponent)):
        coherent = (real[n] ** 2 + imag[n] ** 2) / norm[n]
        inverse = 1 / max(coherent, _LEAST_COHERENT_SNR**2)
        scaled = norm[n] * inverse
        total += np.sqrt(scaled) * scaled * inverse * _exp(coherent / 2 - exponent[n])
    return total


@helper(**_FAST)
def _time_fit(arrival: Array, time: Array, precision: Array) -> tuple[Array, Array]:
    """Return each direction's best time at the Earth's centre, and the χ² of the times."""
    centre, misfit = np.zeros(arrival.shape[1]), np.zeros(arrival.shape[1])
    for d in range(len(time)):
        delay, share, own = arrival[d], precision[d] / precision.sum(), time[d]
        for n in range(len(delay)):
            centre[n] += share * (own - delay[n])
    for d in range(len(time)):
        delay, weight, own = arrival[d], precision[d], time[d]
        for n in range(len(delay)):
            misfit[n] += weight * (centre[n] + delay[n] - own) ** 2
    return centre, misfit


@helper(forceinline=True, **_FAST)
def _add_detector(sources: Array, at: int, response: Array, horizon: float, z: complex) -> None:
    """Add one detector's |a|² and a†z to the ``at``-th direction's orientations."""
    first = at * _ORIENTATIONS
    for orientation in range(_ORIENTATIONS):
        real, imag = horizon * response[0, orientation], horizon * response[1, orientation]
        source = np.uintp(first + orientation)
        sources[0, source] += real * real + imag * imag
        sources[1, source] += real * z.real + imag * z.imag
        sources[2, source] += real * z.imag - imag * z.real


@kernel(**_FAST)
def _sums(
    arrival: Array,
    response: Array,
    horizon: Array,
    z: Array,
    time: Array,
    precision: Array,
    frequency: Array,
    series: Array,
    lags: Array,
) -> tuple[float, float]:
    """Return one candidate's sums with and without the quiet detectors, whose precision is 0."""
    centre, misfit = _time_fit(arrival, time, precision)
    directions = np.flatnonzero(misfit <= _WORST_TIME_FIT)
    power, loudest = 0.0, 0
    for d in range(len(z)):
        power += abs(z[d]) ** 2
        loudest = d if abs(z[d]) > abs(z[loudest]) else loudest
    exponent = np.empty(len(directions) * _ORIENTATIONS)
    sources = np.zeros((3, len(exponent)))
    for source in range(len(exponent)):
        exponent[source] = (power + misfit[directions[source // _ORIENTATIONS]]) / 2
        sources[0, source] = 1e-20

    for d in np.flatnonzero(precision):
        for at, direction in enumerate(directions):
            late = centre[direction] + arrival[d, direction] - time[d]
            angle = np.float32(2 * np.pi * frequency[d] * late)
            turned = z[d] * complex(np.cos(angle), np.sin(angle))
            _add_detector(sources, at, response[d, direction], horizon[d], turned)
    without = _summed_score(sources, exponent)

    for d in np.flatnonzero(precision == 0):
        for at, direction in enumerate(directions):
            if abs(arrival[d, direction] - arrival[loudest, direction]) <= lags[-1]:
                when = centre[direction] + arrival[d, direction]
                sample = int((when - lags[0]) / (lags[1] - lags[0]) + 0.5)
                heard = series[d, min(max(sample, 0), len(lags) - 1)]
                _add_detector(sources, at, response[d, direction], horizon[d], heard)
    return _summed_score(sources, exponent), without


def ln_bayes_factor(
    detectors: tuple[str, ...],
    horizon: Array,
    snr: Array,
    delay: Array,
    phase: Array,
    moments: Array,
    series: Array,
) -> Array:
    """Return ln B of each candidate.

    Args:
        detectors: The operating detectors.
        horizon: [row, detector] in any one unit; 0 leaves a quiet detector out.
        snr: [row, detector], 0 for a quiet detector.
        delay: [row, detector], each trigger's time in s after the candidate's.
        phase: [row, detector] in rad.
        moments: [row, detector, 2], the template's mean frequency and bandwidth in Hz.
        series: [row, detector, lag], a quiet detector's complex SNR at `LAGS`.
    """
    arrival, response = _sources(detectors)
    precision = (2 * np.pi * moments[..., 1] * measuring_snr(snr)) ** 2 * (snr > 0)
    relative = horizon / horizon.max(axis=1, keepdims=True)
    real = [
        np.ascontiguousarray(one, float) for one in (relative, delay, precision, moments[..., 0])
    ]
    z, series = snr * np.exp(1j * phase.astype(float)), np.ascontiguousarray(series, np.complex64)
    sums = np.zeros((len(snr), 2))
    for row, (reach, time, weight, frequency) in enumerate(zip(*real, strict=True)):
        sums[row] = _sums(
            arrival, response, reach, z[row], time, weight, frequency, series[row], LAGS
        )
    ln_sums = np.log(np.maximum(sums, 1e-300))
    return np.where(sums[:, 1] > 1e-240, np.maximum(ln_sums @ [1, -1], _LOWEST_LN_B), _LOWEST_LN_B)
