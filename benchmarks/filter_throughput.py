"""Templates × data seconds per CPU second, on one core, for our inner loop and for PyCBC's.

Both get the same templates, noise, lower frequency and SNR threshold of 4. PyCBC gets FFTW, its
waveforms for free, the best of several segment lengths, and the lowest sample rate at which the
templates keep 99.5% of their SNR; it only thresholds and clusters. Our rate includes peak
interpolation and both ξ². Each time is the least of three. The last line is the ratios as JSON.
With `matchedfilter` installed, its rates are given too; ratio_peer.py says what it computes.
With --accuracy, each group is also compared with the plain filter.
"""

import json
import sys
from importlib.util import find_spec

import numpy as np
import pycbc.fft
import pyfftw
from pycbc.filter import MatchedFilterControl, sigmasq
from pycbc.types import FrequencySeries, zeros
from threadpoolctl import threadpool_limits
from timing import cpu_seconds

import lrexplore as lx
from lrexplore.bank.grouping import group_bank
from lrexplore.bank.nearness import approximate_match
from lrexplore.bank.waveforms import sample_waveforms, waveform
from lrexplore.conditioning.spectrum import BAND_TOP
from lrexplore.conditioning.whitening import Whitened, condition
from lrexplore.filtering.engine import lanes
from lrexplore.filtering.engine.engine import BlockFilters, Engine
from lrexplore.filtering.engine.ratio import RatioBank
from lrexplore.filtering.reference import ReferenceFilter

CASES = {"bns": ("bns", 1.4), "light_bbh": ("bbh", 10.0), "heavy_bbh": ("bbh", 30.0)}
"""The shipped bank, and the component mass of the equal-mass binary whose group is used."""
CONFIG = lx.Config()
CURVE = lx.read_noise_curve("ligo-o3")
NOISE = lx.Simulation({"H1": CURVE}, 4096, seed=0)
START, SPAN = NOISE.start + 200, CONFIG.epoch_length


def group_near(name: str, mass: float) -> lx.Bank:
    """Return the group of a shipped bank that best matches an equal-mass binary without spin."""
    bank, group = group_bank(lx.read_bank(name), CONFIG.group_size, CONFIG.f_low)
    binary = lx.Bank(mass, mass)
    near = np.argsort(abs(bank.chirp_mass - binary.chirp_mass))[:1000]
    signal, templates = (sample_waveforms(one, CONFIG.f_low, 870) for one in (binary, bank[near]))
    match = approximate_match(signal, templates, CURVE(signal.frequency))
    return bank[group == group[near[match.argmax()]]]


def snr_kept(bank: lx.Bank, f_high: float) -> float:
    """Return the median share of the SNR up to 1024 Hz that lies below ``f_high``."""
    frequency = np.arange(CONFIG.f_low, 1024, 0.25)
    power = np.array([abs(waveform(bank, row, frequency)) ** 2 for row in range(len(bank))])
    power /= CURVE(frequency)
    return float(np.median(np.sqrt(power[:, frequency < f_high].sum(axis=1) / power.sum(axis=1))))


def pycbc_rate(bank: lx.Bank, longest: float, seconds: int, rate: int) -> float:
    """Return PyCBC's rate for one segment length."""
    size, scale = seconds * rate, pycbc.DYN_RANGE_FAC
    frequency = np.arange(size // 2 + 1) / seconds
    band = (frequency >= CONFIG.f_low) & (frequency < rate / 2)
    psd = np.where(band, CURVE(frequency), np.inf) * scale**2
    samples = NOISE.sources()["H1"].read(NOISE.start, NOISE.start + seconds)[0]
    window = np.clip(
        np.minimum(np.arange(len(samples)), np.arange(len(samples))[::-1]) / 1024, 0, 1
    )
    spectrum = (
        np.fft.rfft(samples * np.sin(np.pi / 2 * window) ** 2)[: len(psd)] / NOISE.sample_rate
    )
    segment = FrequencySeries((spectrum * scale / psd).astype(np.complex64), 1 / seconds)
    segment.analyze = slice(int((longest + 1) * rate), size - rate)
    segment.cumulative_index = segment.analyze.start

    memory, templates = zeros(size // 2 + 1, dtype=np.complex64), []
    for row in np.linspace(0, len(bank) - 1, 4).astype(int):
        values = np.zeros(len(frequency), np.complex64)
        values[band] = waveform(bank, row, frequency[band]) * scale
        finite = FrequencySeries(np.minimum(psd, 1e30).astype(np.float32), 1 / seconds)
        templates.append(
            (values, sigmasq(FrequencySeries(values, 1 / seconds), finite, CONFIG.f_low))
        )
    control = MatchedFilterControl(
        CONFIG.f_low,
        None,
        CONFIG.snr_threshold,
        size,
        1 / seconds,
        np.complex64,
        [segment],
        memory,
        True,
    )
    backend = type(control.ifft).__module__
    if not backend.endswith(".fftw"):
        raise SystemExit(f"PyCBC uses {backend}, not FFTW; install libfftw3-dev")
    repeats, best, found = max(2**22 // size, 2), 0.0, 0
    for values, norm in templates:
        memory.data[:] = values
        found += len(control.matched_filter_and_cluster(0, norm, rate)[3])
        took = cpu_seconds(
            lambda n=norm: [control.matched_filter_and_cluster(0, n, rate) for _ in range(repeats)]
        )
        best += took / repeats / len(templates)
    searched = (segment.analyze.stop - segment.analyze.start) / rate
    if found > 0.6 * len(templates) * searched + 10:
        raise SystemExit("PyCBC's SNR is not normalised as in noise")
    return searched / best


def bare_transforms(filters: BlockFilters) -> tuple[float, float]:
    """Return the rates if there were only our transforms, or only pyFFTW's, and no overlap."""
    size, out = filters.size, lanes.aligned_zeros(filters.size, lanes.ROW)
    arguments = np.ones((size, 2), np.float32), filters.packs.low[0], out, lanes.twiddles(size)
    screen = np.ones(8, np.float32), np.zeros(size, np.uint8)
    ours = cpu_seconds(lambda: [lanes.correlate(*arguments, *screen) for _ in range(200)])
    plan = pyfftw.builders.ifft(
        pyfftw.zeros_aligned(size, "complex64"), planner_effort="FFTW_MEASURE"
    )
    theirs = cpu_seconds(lambda: [plan.execute() for _ in range(1600)])
    return 1600 * filters.seconds / ours, 1600 * filters.seconds / theirs


def plain_snr(data: Whitened, bank: lx.Bank) -> np.ndarray:
    """Return the plain filter's highest peak [second, template], by windowed-sinc interpolation."""
    taps, shifts = np.arange(-24, 25), np.linspace(-1, 1, 129)
    away = shifts - taps[:, None]
    kernel = np.sinc(away) * np.exp(-((away / 6) ** 2) / 2 + 2j * np.pi * BAND_TOP / 2 * away)
    highest, first = np.zeros((SPAN + 2, len(bank))), (START - 1 - data.start) * data.rate
    for row in range(len(bank)):
        series = ReferenceFilter(data, bank[[row]], CONFIG).snr(0)
        at = first + np.flatnonzero(abs(series[first:][: (SPAN + 2) * data.rate]) > 3.5)
        fine = abs(series[at[:, None] + taps] @ kernel)
        sample, shift = np.nonzero((fine[:, 1:-1] > fine[:, :-2]) & (fine[:, 1:-1] >= fine[:, 2:]))
        second = np.clip((at[sample] + shifts[shift + 1] - first) // data.rate, 0, SPAN + 1)
        np.maximum.at(highest[:, row], second.astype(int), fine[sample, shift + 1])
    return highest[1:-1]


def accuracy(engine: Engine, data: Whitened, bank: lx.Bank) -> str:
    """Compare the plain filter's triggers with the engine's, in the same template and second."""
    ours, plain = engine.triggers(data, START, START + SPAN).snr, plain_snr(data, bank)
    parts = []
    for lowest in (4.5, 4.02):
        errors = abs(ours[plain > lowest] / plain[plain > lowest] - 1)
        parts.append(f"{np.sum(errors < 0.005)} of {len(errors)} above {lowest} within 0.5%")
    extra = np.sum(ours > 1.005 * plain)
    return f"{', '.join(parts)} (worst of those {errors[errors < 0.005].max():.2%}); {extra} extra"


def compare_with_peer(engine: Engine, data: Whitened) -> None:
    """Print the rates of `matchedfilter`, each with ours as measured straight after it."""
    from ratio_peer import peer_rate

    span, work = (START, START + SPAN), len(engine.filters.group) * SPAN
    peaks = np.mean(engine.triggers(data, *span).snr > 0)
    for kind in ("flat", "hierarchical"):
        peer = peer_rate(engine, data, *span, kind)
        ours = work / cpu_seconds(lambda: engine.triggers(data, *span))
        print(
            f"  {kind:12} {peer.rate:10,.0f}  (matchedfilter, {peer.block} s blocks; it finds "
            f"{peer.peaks / peaks:.0%} as many peaks); ours is {ours / peer.rate:.2f} × that",
            flush=True,
        )


def measure(name: str) -> float:
    """Print one case's figures, and return the ratio of the two rates."""
    bank = group_near(*CASES[name])
    data = condition(NOISE.sources()["H1"], START, START + SPAN, 190, CONFIG)
    group = RatioBank(bank, CONFIG)

    def set_up() -> Engine:
        filters = BlockFilters(group, group.rate_for(data.whitener), SPAN)
        low, high = filters.data_span(START, START + SPAN)
        filters.packs, filters.reference(high - low, filters.low_rate)
        engine = Engine(filters, data.whitener, CONFIG)
        engine._tables_at(data, START)
        return engine

    engine, work = set_up(), len(bank) * SPAN
    ours = work / cpu_seconds(lambda: engine.triggers(data, START, START + SPAN))
    longest = float(group.waveforms.delay[:, 0].max())
    rate = min(one for one in (512, 1024, 2048) if snr_kept(bank, one / 2) > 0.995)
    lengths = [
        2**power for power in range(3, 12) if 1.3 * longest + 4 < 2**power < 5 * longest + 260
    ]
    theirs, seconds = max((pycbc_rate(bank, longest, one, rate), one) for one in lengths)
    own_limit, fftw_limit = bare_transforms(engine.filters)

    waveforms = 1e3 * cpu_seconds(lambda: RatioBank(bank, CONFIG)) / len(bank)
    filters, masses = engine.filters, bank.chirp_mass
    print(
        f"{name}: {len(bank)} templates, chirp mass {masses.min():.4g} to {masses.max():.4g}",
        f"  PyCBC        {theirs:10,.0f}  ({seconds} s segments, {rate} Hz; "
        f"{snr_kept(bank, rate / 2):.2%} of the SNR in band)",
        f"  lrexplore    {ours:10,.0f}  ({filters.seconds} s blocks at {filters.low_rate} Hz)",
        f"  bare FFT     {ours / own_limit:.0%} of our transform's limit, "
        f"{ours / fftw_limit:.0%} of pyFFTW's",
        f"  set-up       {waveforms:.2f} ms a template for waveforms, "
        f"{1e3 * cpu_seconds(set_up) / len(bank):.2f} ms a template and epoch for filters",
        sep="\n",
        flush=True,
    )
    if find_spec("matchedfilter"):
        compare_with_peer(engine, data)
    if "--accuracy" in sys.argv:
        print(f"  accuracy     {accuracy(engine, data, bank)}", flush=True)
    return ours / theirs


if __name__ == "__main__":
    pycbc.fft.backend_support.set_backend(["fftw"])
    pycbc.fft.fftw.set_measure_level(1)
    with threadpool_limits(1):
        print(json.dumps({name: round(measure(name), 2) for name in CASES}))
