from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lrexplore as lx
from lrexplore.filtering import lanes
from lrexplore.filtering.reference import ReferenceFilter
from lrexplore.simulate.signals import signal_spectra
from validation.common import (
    CONFIG,
    START,
    design_whitener,
    engine_for,
    scattered_bank,
    white_noise,
)

WHITENER = design_whitener()
GROUPS = [(1.7, 0.001), (8, 0.03), (30, 0.2), (100, 0.3)]


def with_signal(data, gps, mass, distance):
    signal = lx.make_injections(
        gps=gps, mass1=mass, mass2=mass, distance=distance, approximant="IMRPhenomD"
    )
    seconds = len(data.samples) // data.rate
    spectrum = signal_spectra(signal, 0, ["H1"], data.start, seconds, data.rate, 19.0)["H1"]
    return data.with_signal(spectrum, data.start, data.start + seconds)


@given(power=st.integers(9, 14), seed=st.integers(0, 1000))
def test_lane_transform_equals_numpy(power, seed):
    size, rng = 2**power, np.random.default_rng(seed)
    values = rng.standard_normal((size, 18), np.float32).view(np.complex64)
    order, out = lanes.bit_reversal(size), lanes.aligned_zeros(size, 16)
    packs = lanes.packed(values[order, :8])
    lanes.correlate(
        values[order, 8].view(np.float32).reshape(-1, 2), packs[0], out, lanes.twiddles(size)
    )
    expected = np.fft.ifft(values[:, 8:] * values[:, :8], axis=0) * size
    assert abs(out[:, :8] + 1j * out[:, 8:] - expected).max() < 2e-6 * abs(expected).max()


@pytest.mark.parametrize(("chirp_mass", "width"), GROUPS)
def test_engine_agrees_with_the_plain_filter(chirp_mass, width):
    bank = scattered_bank(chirp_mass, width, 9)
    engine = engine_for(bank, WHITENER)
    first = START + int(engine.filters.group.reference_delay[0]) + 8
    data = white_noise(first - START + 44, WHITENER, np.random.default_rng(1))
    triggers, reference = (
        engine.triggers(data, first, first + 40),
        ReferenceFilter(data, bank, CONFIG),
    )
    length, compared = CONFIG.autocorrelation_length[chirp_mass >= 15], 0
    for row in (0, 4, 8):
        peaks = {int(p.gps) - first: p for p in reference.peaks(row, first, first + 40, 3.98)}
        assert set(np.flatnonzero(triggers.snr[:, row])) <= set(peaks)
        for second, peak in peaks.items():
            if abs(peak.z) > 4.02:
                at, compared = (second, row), compared + 1
                assert triggers.snr[at] == pytest.approx(abs(peak.z), rel=0.005)
                # Two maxima of a second can tie; the rest is compared at the one that was chosen.
                peak = reference.peak(row, triggers.gps[at])
                assert triggers.gps[at] == pytest.approx(peak.gps, abs=1e-4)
                assert abs(np.angle(np.exp(1j * triggers.phase[at]) / peak.z)) < 0.03
                assert triggers.xi2[at] == pytest.approx(
                    reference.xi2(row, peak.gps, length), rel=0.03
                )
    assert compared >= 4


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


def test_a_peak_beside_a_block_boundary_is_found_once():
    engine = engine_for(lx.Bank(30, 30), WHITENER)
    silent = replace(
        white_noise(32, WHITENER, np.random.default_rng(0)), samples=np.zeros(32 * 2048, "f4")
    )
    boundary = START + 8 + engine.filters.step
    probe = engine.triggers(with_signal(silent, boundary - 0.5, 30, 2000), boundary - 1, boundary)
    lag = probe.gps[0, 0] - (boundary - 0.5)
    for offset in (-2e-3, -4e-4, -2e-5, 2e-5, 4e-4, 2e-3):
        data = with_signal(silent, boundary + offset - lag, 30, 2000)
        triggers = engine.triggers(data, START + 8, START + 28)
        assert triggers.gps[triggers.snr > 0.98 * probe.snr[0, 0]] == pytest.approx(
            [boundary + offset], abs=1e-5
        )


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
