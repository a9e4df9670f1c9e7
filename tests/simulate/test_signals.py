import math

import lal
import lalsimulation
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lrexplore.bank.horizon import horizon_distance
from lrexplore.detectors.design import design_curve
from lrexplore.detectors.geometry import (
    DETECTORS,
    antenna_response,
    complex_response,
    sidereal_angle,
    site,
)
from lrexplore.errors import InputError
from lrexplore.simulate.signals import make_injections, optimal_snr, signal_span, signal_spectra

GPS, RATE = 1_240_000_000, 2048
CURVE = design_curve("ligo-o3")
ANGLES = {"ra": 1.1, "dec": -0.4, "polarization": 0.7, "inclination": 0.9, "phase": 0.3}


def binary(mass1, mass2, **others):
    return make_injections(
        **{"gps": GPS + 0.37, "mass1": mass1, "mass2": mass2, "distance": 400} | ANGLES | others
    )


def relative_error(ours, theirs, duration):
    frequency = np.arange(len(ours)) / duration
    weight = ((frequency >= 22) & (frequency < 870)) / CURVE(frequency)
    return np.sqrt((abs(ours - theirs) ** 2 @ weight) / (abs(theirs) ** 2 @ weight))


@pytest.mark.parametrize(
    ("name", "tilt"), [("IMRPhenomXP", 0.4), ("IMRPhenomXPHM", 0.4), ("IMRPhenomT", 0)]
)
def test_strain_is_that_of_lalsimulation_in_amplitude_time_and_phase(name, tilt):
    # Not IMRPhenomXAS or IMRPhenomD: SimInspiralTD moves their time origin by a few ms.
    rows = binary(36, 22, spin1=(tilt, 0, 0.3), spin2=(0, tilt, -0.2), approximant=name)
    spectra = signal_spectra(rows, 0, DETECTORS, GPS - 60, 64, RATE)
    plus, cross = lalsimulation.SimInspiralTD(
        36 * lal.MSUN_SI,
        22 * lal.MSUN_SI,
        tilt,
        0,
        0.3,
        0,
        tilt,
        -0.2,
        400e6 * lal.PC_SI,
        0.9,
        0.3,
        0,
        0,
        0,
        1 / 4096,
        8.0,
        20.0,
        None,
        getattr(lalsimulation, name),
    )
    plus.epoch += float(rows.gps[0])
    cross.epoch += float(rows.gps[0])
    for detector, ours in spectra.items():
        strain = lalsimulation.SimDetectorStrainREAL8TimeSeries(
            plus, cross, 1.1, -0.4, 0.7, site(detector)
        )
        theirs = np.fft.rfft(strain.data.data, 64 * 4096)[: len(ours)] / 4096
        theirs *= np.exp(-2j * np.pi * np.arange(len(ours)) / 64 * float(strain.epoch - (GPS - 60)))
        assert relative_error(ours, theirs, 64) < 0.02


def test_a_long_signal_equals_its_direct_evaluation():
    rows = binary(1.5, 1.3, approximant="IMRPhenomXAS")
    ours = signal_spectra(rows, 0, ["V1"], GPS - 398, 400, RATE)["V1"]
    plus, cross = lalsimulation.SimInspiralChooseFDWaveform(
        1.5 * lal.MSUN_SI,
        1.3 * lal.MSUN_SI,
        0,
        0,
        0,
        0,
        0,
        0,
        400e6 * lal.PC_SI,
        0.9,
        0.3,
        0,
        0,
        0,
        1 / 400,
        20,
        1024,
        20,
        None,
        lalsimulation.IMRPhenomXAS,
    )
    f_plus, f_cross, delay = antenna_response(
        "V1", rows.ra - sidereal_angle(rows.gps), rows.dec, rows.polarization
    )
    theirs = (f_plus * plus.data.data + f_cross * cross.data.data)[: len(ours)]
    theirs *= np.exp(-2j * np.pi * np.arange(len(ours)) / 400 * (rows.gps[0] - GPS + 398 + delay))
    assert relative_error(ours, theirs, 400) < 1e-3


@given(st.floats(12, 300), st.floats(0.15, 1), st.integers(-7, 7).map(lambda tenths: tenths / 10))
def test_the_span_holds_the_signal(mass, ratio, spin):
    rows = binary(mass, max(mass * ratio, 10), spin1=(0.4, 0, spin))
    before, after = signal_span(rows, 0)
    start = GPS - math.ceil(before) - 8
    duration = GPS + 8 - start
    power = np.fft.irfft(signal_spectra(rows, 0, ["H1"], start, duration, 1024)["H1"]) ** 2
    time = np.arange(len(power)) / 1024 + (start - rows.gps[0])
    assert power[(time < -before) | (time > after)].sum() < 1e-5 * power.sum()


@pytest.mark.parametrize("name", ["IMRPhenomXAS", "IMRPhenomXP", "IMRPhenomXPHM"])
@pytest.mark.parametrize("mass", [8, 30, 60])
def test_the_merger_is_at_the_stated_time(name, mass):
    rows = binary(mass, 0.7 * mass, approximant=name)
    spectrum = signal_spectra(rows, 0, ["L1"], GPS - 6, 8, 4096)["L1"]
    peak = abs(np.fft.ifft(spectrum, 8 * 4096)).argmax() / 4096 - 6.37
    delay = lal.TimeDelayFromEarthCenter(site("L1").location, 1.1, -0.4, GPS)
    assert peak == pytest.approx(delay, abs=0.01)


def test_a_short_window_cuts_the_signal_and_does_not_wrap_it():
    rows = binary(3, 3, approximant="IMRPhenomXAS")
    whole, cut = (
        np.fft.irfft(signal_spectra(rows, 0, ["H1"], GPS + 2 - duration, duration, RATE)["H1"])[
            -7 * RATE : -RATE
        ]
        for duration in (128, 8)
    )
    assert np.linalg.norm(cut - whole) < 0.01 * np.linalg.norm(whole)


def test_optimal_snr_follows_from_the_horizon():
    rows = binary([1.4, 30], [1.4, 30], approximant="IMRPhenomD")
    plus, cross, _ = antenna_response(
        "L1", rows.ra - sidereal_angle(rows.gps), rows.dec, rows.polarization
    )
    horizons = np.array([horizon_distance(CURVE, mass, mass) for mass in rows.mass1])
    expected = 8 * horizons / 400 * abs(complex_response(plus, cross, np.cos(0.9)))
    np.testing.assert_allclose(
        optimal_snr(rows, {"H1": CURVE, "L1": CURVE})[:, 1], expected, rtol=2e-3
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"distance": -1}, "distance of an injection must be positive"),
        ({"ra": np.nan}, "ra of an injection must be finite"),
        ({"spin1": (0.8, 0.8, 0)}, "longer than 1"),
        ({"spin1": 0.3}, "x, y, z"),
        ({"ra": [1, 2], "dec": [0, 0, 0]}, "differ in length"),
        ({"approximant": "Phenomenal"}, "no approximant"),
    ],
)
def test_impossible_injections_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        binary(30, 20, **change)


def test_a_ringdown_above_the_first_nyquist_frequency_is_made_at_a_higher_rate():
    light = dict(gps=1e9, mass1=2.7, mass2=2.03, spin1=(0, 0, 0.8), spin2=(0, 0, 0.8), distance=100)
    curves = {"H1": design_curve("ligo-o3")}
    snr = [
        optimal_snr(make_injections(**light, f_ref=150, approximant=model), curves, f_low=150)
        for model in ("SEOBNRv2", "IMRPhenomD")
    ]
    assert snr[0] == pytest.approx(snr[1], rel=0.03)


def test_the_sky_turns_on_past_the_end_of_lals_times():
    days, curves = 11_000 * 86_164.0905, {"H1": design_curve("ligo-o3")}
    both = make_injections(gps=[1.3e9, 1.3e9 + days], mass1=30, mass2=30, distance=500, dec=0.4)
    early, late = optimal_snr(both, curves)
    assert late == pytest.approx(early, rel=0.01)
