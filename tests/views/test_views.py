import io

import lal
import numpy as np
import pytest
from scipy.io import wavfile

import lrexplore as lx
from lrexplore import views
from lrexplore.detectors.geometry import light_travel_time
from lrexplore.results.strain_details import injection_details
from lrexplore.views.subjects import Subject


def test_signal_model_slices_are_densities_and_o4_follows_the_exact_one(small_run):
    view = views.signal_model(small_run, snr=12)
    for density in view.slices.values():
        assert np.trapezoid(density, view.slice_xi2) == pytest.approx(1, abs=0.02)
    assert np.trapezoid(np.abs(view.slices["o4"] - view.slices["exact"]), view.slice_xi2) < 0.2
    np.testing.assert_allclose(np.trapezoid(np.exp(view.ln_density[:, :40]).T, view.xi2), 1, 0.02)
    assert len(view.injection_snr) == 0


@pytest.mark.parametrize("top", [0.02, 0.3])
def test_the_line_of_the_signal_model_has_one_in_a_hundred_of_its_draws_above_it(small_run, top):
    run = small_run.rerank("o4", mismatch_range=(0.001, top))
    view = views.signal_model(run, group=1, detector="H1")
    model = run.model("signal_xi2", group=1, detector="H1")
    for snr, limit in zip(view.snr[:50:10], view.upper_limit[:50:10], strict=True):
        assert np.mean(model.sample(snr, 40_000, seed=0) > limit) == pytest.approx(0.01, abs=0.003)


def test_injections_lie_where_the_signal_model_is(demo):
    view = views.signal_model(demo)
    assert len(view.injection_snr) >= 20
    assert 0.9 < np.median(view.injection_xi2[view.injection_snr < 15]) < 1.2


@pytest.mark.parametrize("noise", [True, False])
def test_the_network_map_agrees_with_the_point_and_peaks_where_the_paper_says(noise):
    ratios = views.network_map().ratios
    view = views.network_map(horizons={"H1": 1, "L1": ratios[15], "K1": ratios[18]}, noise=noise)
    assert view.probability[15, 18] == pytest.approx(view.sets["H1", "K1"], rel=0.05)
    assert sum(view.sets.values()) == pytest.approx(1)
    row, column = np.unravel_index(view.probability.argmax(), view.probability.shape)
    assert ratios[row] < 0.1 and ratios[column] == pytest.approx(1, rel=0.35)


def test_the_papers_slice_is_offered_at_both_of_its_distance_ratios():
    stated, text = views.time_phase(), views.time_phase(distance_ratio=16.5)
    assert stated.distance_ratio == pytest.approx(54.7, abs=0.05)
    assert text.horizons["K1"] == pytest.approx(410 / 5 * 4 / 16.5)
    assert stated.delay_marginal.sum() * np.diff(stated.delay)[0] == pytest.approx(1)
    assert stated.phase_marginal.mean() == pytest.approx(1 / (2 * np.pi))


def test_the_ligo_slice_has_opposite_phases_within_the_light_travel_time():
    view = views.time_phase({"H1": 1, "L1": 1}, {"H1": 8, "L1": 8})
    assert view.phase[view.phase_marginal.argmax()] == pytest.approx(np.pi, abs=0.15)
    inside = np.abs(view.delay) < light_travel_time("H1", "L1") + 5e-4
    assert view.delay_marginal[inside].sum() > 0.99 * view.delay_marginal.sum()


def test_a_third_detector_narrows_the_slice():
    horizons, snr = {"H1": 1, "L1": 1, "V1": 0.6}, {"H1": 8, "L1": 8, "V1": 5}
    given = views.time_phase(horizons, snr, third=(0.02, 1.0))
    assert given.density.max() > 2 * views.time_phase({"H1": 1, "L1": 1}, snr).density.max()


def test_a_signal_lies_where_its_own_slice_is_dense(small_run):
    view = views.time_phase(run=small_run, event=0)
    ((delay, phase),) = view.candidate
    here = view.density[np.abs(view.phase - phase).argmin(), np.abs(view.delay - delay).argmin()]
    assert here > view.density.mean()
    assert len(view.slides) > 50


def test_removal_lowers_the_density_where_the_triggers_went(single_run):
    single_run = single_run.rerank(removal_times=[single_run.events()["gps"][0]])
    view = views.background(single_run)
    loudest = view.removed_snr.argmax()
    row = np.abs(view.xi2 - view.removed_xi2[loudest]).argmin()
    column = np.abs(view.snr - view.removed_snr[loudest]).argmin()
    assert view.after[row, column] < view.before[row, column]
    kept = single_run.rerank(single_run.config.replace(remove_contamination=False))
    untouched = views.background(kept, view.group, view.detector)
    assert len(untouched.removed_snr) == 0
    np.testing.assert_array_equal(untouched.after, untouched.before)
    # The SNR axis stretches to hold the removed triggers, so only its first column is shared.
    np.testing.assert_array_equal(untouched.after[:, 0], view.before[:, 0])
    assert views.removals(single_run)["far_before"][0] == kept.events()["far_hz"][0]


def test_spectra_are_the_simulated_curve(small_run):
    spectrum = views.spectra(small_run)["H1"]
    true = np.sqrt(lx.read_noise_curve("ligo-o3")(spectrum.frequency))
    assert np.median(spectrum.median / true) == pytest.approx(1, abs=0.03)


def test_time_frequency_has_unit_noise_and_peaks_at_the_merger(small_run):
    view = views.time_frequency(small_run.detail(0)["H1"], span=2.5)
    assert view.energy[20:-4, view.time < -0.5].mean() == pytest.approx(1, abs=0.15)
    assert abs(view.time[view.energy.max(axis=0).argmax()]) < 0.06


def test_a_third_detector_also_selects_the_points(demo):
    row = demo.events().query("detectors == 'H1L1V1'").iloc[0]
    third = row["dt_V1"] - row["dt_H1"], (row["phase_V1"] - row["phase_H1"]) % (2 * np.pi)
    free = views.time_phase(run=demo, event=row.name)
    own = Subject(demo, row.name).horizon_and_snr
    horizons, snr = ({name: values[i] for name, values in own.items()} for i in (0, 1))
    held = views.time_phase(horizons, snr, third=third, run=demo, event=row.name)
    assert row.name in held.events and set(held.events) <= set(free.events)
    assert len(held.injections) < len(free.injections) / 5 and len(held.slides) < len(free.slides)


def test_the_sky_agrees_with_lal():
    gps, detectors = 1126259462.4, {d: lal.cached_detector_by_prefix[d] for d in ("H1", "L1")}
    view = views.sky("L1", {"H1": 0.0, "L1": -0.007}, gps=gps)
    for ra, dec in np.radians(view.rings["H1", "L1"][::60]):
        delay = lal.ArrivalTimeDiff(
            detectors["L1"].location, detectors["H1"].location, ra, dec, gps
        )
        assert delay == pytest.approx(-0.007, abs=1e-6)
    for row, column in np.random.default_rng(0).integers(60, size=(10, 2)):
        at = np.radians([view.longitude[2 * column], view.latitude[row]])
        angle = lal.GreenwichMeanSiderealTime(gps)
        pattern = lal.ComputeDetAMResponse(detectors["L1"].response, *at, 0.3, angle)
        assert view.response[row, 2 * column] == pytest.approx(np.hypot(*pattern), abs=1e-5)
    assert views.sky().zeniths["L1"] == pytest.approx((-90.8, 30.4), abs=0.3)
    assert len(views.sky(times={"H1": 0, "L1": 0.011}).rings["H1", "L1"]) == 0


def test_the_waveform_leaves_unit_noise_and_the_sound_peaks_at_the_merger(small_run):
    detail = small_run.detail(0)["H1"]
    view = views.waveform(detail, span=2.5)
    assert np.std(view.strain - view.template) == pytest.approx(1, abs=0.1)
    rate, samples = wavfile.read(io.BytesIO(views.sound(detail, template=True)))
    assert np.abs(samples).argmax() / rate == pytest.approx(-detail.strain_time[0], abs=0.05)
    pitch = np.abs(np.fft.rfft(samples)).argmax() * rate / len(samples)
    assert view.band[0] < pitch - 300 < view.band[1]


def test_an_injection_without_a_candidate_is_shown_where_it_peaks(demo):
    for row in demo.found_missed().query("true_chirp_mass > 90").nlargest(2, "snr_H1").index:
        detail = injection_details(demo.products, row, candidate=-1, detectors=["H1"])["H1"]
        assert abs(detail.snr[len(detail.lag) // 2]) > 0.99 * abs(detail.snr).max() > 10


def test_the_waveform_holds_the_whole_of_a_heavy_glitch(demo):
    events = demo.events()
    glitch = events.query("p_astro < 0.5")["snr_net"].idxmax()
    view = views.waveform(demo.detail(glitch)[events["detectors"][glitch][:2]])
    assert np.abs(view.template[view.time > view.time[-1] - 0.02]).max() < 0.2 * view.template.max()


def test_a_loud_miss_is_told_what_spoilt_it(demo):
    low = demo.found_missed().query("reason == 'ranked too low'").nlargest(10, "optimal_snr")
    worst = low.filter(regex="^xi2_a_").max(axis=1)
    assert f"fits badly: ξ² is {worst.max():.1f}" in low["explanation"][worst.idxmax()]
    gap = np.abs(low["true_gps"].to_numpy()[:, None] - demo.planted()["gps"].to_numpy()).min(axis=1)
    assert list(low["explanation"].str.contains("mixed with")) == list(gap < 1) and any(gap < 1)


def test_moves_hold_every_candidate_of_both_rankings(small_run):
    trial = small_run.rerank(xi2="none", cluster_window=8)
    table = views.moves(small_run, trial)
    for run, when in ((small_run, "before"), (trial, "after")):
        own = table.dropna(subset=f"event_{when}").sort_values(f"event_{when}")
        np.testing.assert_array_equal(own[f"far_{when}"], run.events()["far_hz"])
        np.testing.assert_allclose(own["gps"], run.events()["gps"], rtol=0, atol=0.4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda run: views.signal_model(run, 99), "no group 99"),
        (lambda run: views.signal_model(run, 0, "V1"), "no V1"),
        (lambda run: views.signal_model(run, snr=float("nan")), "snr must be"),
        (lambda run: views.background(run, -1), "no group -1"),
        (lambda run: views.network_map(("V1",)), "seen must be"),
        (lambda run: views.network_map(axes=("K1", "K1")), "two different"),
        (lambda run: views.network_map(horizons={"H1": 1, "L1": 0, "K1": 1}), "horizons of L1"),
        (lambda run: views.time_phase({"H1": 1, "L1": 1}), "same two detectors"),
        (lambda run: views.sky([]), "at least one detector"),
        (lambda run: views.sky(times={"H1": float("nan")}), "times of H1"),
        (lambda run: views.time_phase(event=0), "give run="),
        (lambda run: views.time_phase(run=run, event=9999), "no event 9999"),
    ],
)
def test_bad_input_is_named(small_run, call, cause):
    with pytest.raises(lx.InputError, match=cause):
        call(small_run)
