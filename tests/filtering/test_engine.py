from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lrexplore as lx
from lrexplore.conditioning.spectrum import Whitener
from lrexplore.detectors.design import design_curve
from lrexplore.filtering.engine import lanes
from lrexplore.filtering.engine.series import snr_series
from lrexplore.filtering.reference import ReferenceFilter
from lrexplore.ranking.signal.subthreshold import LAGS
from lrexplore.simulate.signals import signal_spectra
from validation.common import (
    CONFIG,
    START,
    design_whitener,
    engine_for,
    scattered_bank,
    white_noise,
)

DESIGN = "aLIGOZeroDetHighPower"
WHITENER = design_whitener(DESIGN)
GROUPS = [(1.7, 0.001), (8, 0.03), (30, 0.2), (100, 0.3)]


def with_signal(data, gps, mass, distance):
    signal = lx.make_injections(
        gps=gps, mass1=mass, mass2=mass, distance=distance, approximant="IMRPhenomD"
    )
    seconds = len(data.samples) // data.rate
    spectrum = signal_spectra(signal, 0, ["H1"], data.start, seconds, data.rate, 19.0)["H1"]
    return data.with_signal(spectrum, data.start, data.start + seconds)


@given(power=st.integers(8, 14), seed=st.integers(0, 1000))
def test_lane_transform_equals_numpy(power, seed):
    size, rng = 2**power, np.random.default_rng(seed)
    values = rng.standard_normal((size, 18), np.float32).view(np.complex64)
    order, out = lanes.bit_reversal(size), lanes.aligned_zeros(size, 16)
    packs = lanes.packed(values[order, :8])
    spectrum, loud = values[order, 8].view(np.float32).reshape(-1, 2), np.zeros(size, np.uint8)
    limit = np.linspace(1, 8, 8, dtype=np.float32) * size
    lanes.correlate(spectrum, packs[0], out, lanes.twiddles(size), limit, loud)
    expected = np.fft.ifft(values[:, 8:] * values[:, :8], axis=0) * size
    assert abs(out[:, :8] + 1j * out[:, 8:] - expected).max() < 2e-6 * abs(expected).max()
    excess = abs(expected) ** 2 / limit - 1
    flagged = np.unpackbits(loud[:, None], axis=1, bitorder="little")
    assert np.all((flagged == (excess > 0)) | (abs(excess) < 1e-4))


def assert_same_trigger(triggers, at, reference, length):
    # Two maxima of a second can tie, so this compares at the one that was chosen.
    peak = reference.peak(at[1], triggers.gps[at])
    assert triggers.snr[at] == pytest.approx(abs(peak.z), rel=0.005)
    assert triggers.gps[at] == pytest.approx(peak.gps, abs=1e-4)
    assert triggers.xi2[at] == pytest.approx(reference.xi2(at[1], peak.gps, length), rel=0.03)
    return peak


@pytest.mark.parametrize(
    ("chirp_mass", "width", "curve", "settings"),
    [
        *((*group, DESIGN, {}) for group in GROUPS),
        (8, 0.03, DESIGN, {"sample_rate": 1024}),
        (8, 0.03, DESIGN, {"sample_rate": 4096}),
        (20, 0.1, DESIGN, {"f_low": 60}),
        (35, 0.03, "EinsteinTelescopeP1600143", {"f_low": 8, "snr_threshold": 3.5}),
    ],
)
def test_engine_agrees_with_the_plain_filter(chirp_mass, width, curve, settings):
    bank, config = scattered_bank(chirp_mass, width, 9), CONFIG.replace(**settings)
    whitener = Whitener.from_curve(design_curve(curve), config.sample_rate, config.f_low)
    engine, lowest = engine_for(bank, whitener, config=config), config.snr_threshold
    first = START + int(engine.filters.group.reference_delay[0]) + 8
    data = white_noise(first - START + 44, whitener, np.random.default_rng(1))
    triggers = engine.triggers(data, first, first + 40)
    reference, compared = ReferenceFilter(data, bank, config), 0
    length = config.autocorrelation_length[chirp_mass >= 15] * config.sample_rate // 2048 | 1
    for row in (0, 4, 8):
        peaks = reference.peaks(row, first, first + 40, 0.995 * lowest)
        assert set(np.flatnonzero(triggers.snr[:, row])) <= {int(p.gps) - first for p in peaks}
        for peak in peaks:
            if abs(peak.z) > 1.005 * lowest:
                at, compared = (int(peak.gps) - first, row), compared + 1
                assert triggers.snr[at] == pytest.approx(abs(peak.z), rel=0.005)
                z = assert_same_trigger(triggers, at, reference, length).z
                assert abs(np.angle(np.exp(1j * triggers.phase[at]) / z)) < 0.03
    assert compared >= 4


@pytest.mark.parametrize("frequency", [None, 60, 400, 700])
def test_loud_signals_and_glitches_in_either_band_agree_with_the_plain_filter(frequency):
    bank = lx.Bank.concatenate([lx.Bank(9, 9), scattered_bank(7.83, 0.02, 11)])
    data = white_noise(32, WHITENER, np.random.default_rng(5))
    if frequency is None:
        data = with_signal(data, START + 20.5, 9, 150)
    else:
        time = np.arange(len(data.samples)) / data.rate - 20.5
        burst = 60 * np.exp(-((time / 0.01) ** 2)) * np.cos(2 * np.pi * frequency * time)
        data = replace(data, samples=data.samples + burst.astype("f4"))
    engine = engine_for(bank, WHITENER, config=CONFIG.replace(gate_threshold=1000))
    reference = ReferenceFilter(data, bank, CONFIG)
    triggers = engine.triggers(data, START + 20, START + 21)
    assert engine.gates(data) == []
    for row in range(0, len(bank), 3):
        # Only maxima that could be the highest are refined; a glitch has dozens of lower ones.
        lowest = max(0.9 * triggers.snr[0, row], 4.0)
        (peak,) = reference.peaks(row, START + 20, START + 21, lowest)
        assert triggers.snr[0, row] == pytest.approx(abs(peak.z), rel=0.005)
        assert_same_trigger(triggers, (0, row), reference, 701)
        # A burst's phase turns quickly under a flat top, so it is compared at the same time.
        shift = np.exp(2j * np.pi * reference.frequency * (triggers.gps[0, row] - START))
        z = reference.data * reference.templates[row].conj() @ shift
        assert abs(np.angle(np.exp(1j * triggers.phase[0, row]) / z)) < 0.01


@pytest.mark.parametrize(("chirp_mass", "width"), GROUPS[1:])
def test_triggers_do_not_depend_on_where_blocks_fall(chirp_mass, width):
    bank, data = (
        scattered_bank(chirp_mass, width, 24),
        white_noise(130, WHITENER, np.random.default_rng(2)),
    )
    whole = engine_for(bank, WHITENER).triggers(data, START + 20, START + 120).snr
    short = engine_for(bank, WHITENER, span=1)
    pieces = np.concatenate(
        [short.triggers(data, s, s + 1).snr for s in range(START + 20, START + 120)]
    )
    clear = np.maximum(whole, pieces) > 4.01
    assert clear.sum() > 80
    assert pieces[clear] == pytest.approx(whole[clear], rel=0.003)


def test_a_peak_beside_the_end_of_a_block_or_second_is_found_once():
    engine = engine_for(lx.Bank(30, 30), WHITENER)
    silent = replace(
        white_noise(32, WHITENER, np.random.default_rng(0)), samples=np.zeros(32 * 2048, "f4")
    )
    probe = engine.triggers(with_signal(silent, START + 9.5, 30, 2000), START + 9, START + 10)
    lag = probe.gps[0, 0] - (START + 9.5)
    block_end = START + 8 + (engine.filters.step - 0.5) / engine.filters.low_rate
    for boundary, offset in product((block_end, START + 12), (-2e-3, -4e-4, -2e-5, 2e-5, 4e-4)):
        data = with_signal(silent, boundary + offset - lag, 30, 2000)
        triggers = engine.triggers(data, START + 8, START + 28)
        assert triggers.gps[triggers.snr > 0.98 * probe.snr[0, 0]] == pytest.approx(
            [boundary + offset], abs=1e-5
        )


def test_threads_can_filter_side_by_side():
    def snr(seed):
        engine = engine_for(scattered_bank(8, 0.03, 64), WHITENER)
        data = white_noise(130, WHITENER, np.random.default_rng(seed))
        return [engine.triggers(data, START + 20, START + 120).snr for _ in range(8)]

    with ThreadPoolExecutor(2) as threads:
        assert np.array_equal(list(threads.map(snr, (1, 2))), [snr(1), snr(2)])


def test_horizon_agrees_with_the_plain_integral():
    horizon = engine_for(lx.Bank([1.4], [1.4]), WHITENER).correlations.horizon[0]
    assert horizon == pytest.approx(429.6, rel=0.002)


def test_templates_longer_than_the_data_keep_noise_at_its_usual_rate():
    bank, rng = scattered_bank(1.2, 0.002, 32), np.random.default_rng(3)
    engine = engine_for(bank, WHITENER, config=CONFIG.replace(snr_threshold=3.5))
    power, xi2 = [], []
    for _ in range(25):
        data = white_noise(16, WHITENER, rng)
        power += [
            abs(engine.snapshot(data, 0, START + time).series) ** 2 for time in (3.5, 6.5, 12.5)
        ]
        triggers = engine.triggers(data, START + 3, START + 13)
        xi2.append(triggers.xi2[triggers.snr > 0, 0])
    assert np.mean(np.reshape(power, (25, 3, -1)), axis=(0, 2)) == pytest.approx(2, rel=0.1)
    assert np.concatenate(xi2).mean() == pytest.approx(1, abs=0.03)


def test_a_cut_signal_has_the_snr_of_the_part_in_the_data():
    engine, gps = engine_for(lx.Bank(1.4, 1.4), WHITENER), START + 185.5
    silent = replace(
        white_noise(192, WHITENER, np.random.default_rng(0)), samples=np.zeros(192 * 2048, "f4")
    )
    whole = with_signal(silent, gps, 1.4, 20)
    cut = replace(whole, samples=whole.samples[175 * 2048 :], start=START + 175, onset=START + 175)
    trigger = engine.triggers(cut, START + 185, START + 186)
    assert trigger.snr[0, 0] == pytest.approx(np.linalg.norm(cut.samples), rel=0.01)
    assert trigger.snr[0, 0] < 0.9 * np.linalg.norm(whole.samples)
    assert trigger.xi2[0, 0, 0] < 0.05


def test_a_loud_glitch_is_gated_and_a_loud_signal_is_not():
    data = white_noise(32, WHITENER, np.random.default_rng(4))
    engine = engine_for(lx.Bank(30, 30), WHITENER)
    loud = with_signal(data, START + 16.5, 30, 100)
    assert max(one.peak for one in loud.excursions) > CONFIG.gate_threshold
    assert engine.gates(loud) == []
    snr = engine.triggers(loud, START + 16, START + 17).snr[0, 0]
    assert snr == pytest.approx(np.linalg.norm(loud.samples - data.samples), abs=3)

    data.samples[16 * 2048 + 1000 :][:8] += 500 * np.hanning(8).astype("f4")
    glitchy = replace(data)
    assert len(engine.gates(glitchy)) == 1
    assert engine.triggers(glitchy, START + 14, START + 19).snr.max() < 5.5


@pytest.mark.parametrize(("chirp_mass", "width"), GROUPS[1:])
def test_pieces_of_the_snr_series_are_the_plain_filters(chirp_mass, width):
    bank, rng = scattered_bank(chirp_mass, width, 3), np.random.default_rng(0)
    data = white_noise(96, WHITENER, rng)
    rows, gps = rng.integers(3, size=40), START + rng.uniform(24, 88, 40)
    pieces = snr_series(engine_for(bank, WHITENER), data, rows, gps, LAGS)
    reference = ReferenceFilter(data, bank, CONFIG)
    for piece, row, time in zip(pieces, rows, gps, strict=True):
        plain = reference.compared(row, time, np.rint(LAGS[::2] * data.rate).astype(int))[0]
        assert piece[::2] == pytest.approx(plain, abs=0.02)
