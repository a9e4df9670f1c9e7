"""The claim in each panel's caption holds on what the panel draws, and its controls show it."""

import re

import ipywidgets as widgets
import numpy as np
import pytest

import lrexplore as lx
from lrexplore import panels

pytestmark = pytest.mark.filterwarnings("ignore::lrexplore.errors.SearchWarning")


def opened(name, run, claim):
    """Return a panel whose caption makes this claim."""
    panel = getattr(panels, name)(panels.Session(run))

    def texts(widget):
        own = [widget.value] if isinstance(widget, widgets.HTML) else []
        return own + [text for child in getattr(widget, "children", ()) for text in texts(child)]

    assert claim in " ".join(texts(panel._widget))
    return panel


def charts(panel, part="figure", **moves):
    for name, value in moves.items():
        panel._controls[name].value = value
    panel._wait()
    return panel.parts[part].charts


def mark(chart, label):
    """Return the x and y of the one mark whose label matches."""
    (found,) = [one for one in chart.marks if re.search(label, one.label)]
    return found.arrays[:2]


def colour_at(chart, x, y):
    image = chart.image
    rows = np.abs(image.y - np.reshape(y, (-1, 1))).argmin(axis=1)
    return image.values[rows, np.abs(image.x - np.reshape(x, (-1, 1))).argmin(axis=1)]


def test_a_narrow_mismatch_range_loses_injections_and_a_wide_one_lets_glitches_in(demo):
    panel = opened("mismatch", demo, "Too narrow a range leaves loud injections above the line")

    def shares_above(top):
        on_map, in_slice = charts(panel, mismatch_range=(0.001, top))
        snr, limit = mark(on_map, "99% of signals")
        limit = np.nan_to_num(limit, nan=np.inf)
        assert mark(in_slice, "noise")[1].max() > in_slice.y.limits[0]
        points = mark(on_map, "loud injections"), mark(on_map, "glitches")
        assert min(len(x) for x, _ in points) >= 5
        return [np.mean(y > np.interp(x, snr, limit)) for x, y in points]

    usual, narrow, wide = map(shares_above, (0.3, 0.02, 2.0))
    assert usual[0] < 0.15 and narrow[0] > usual[0] + 0.1
    assert usual[1] > 0.4 and wide[1] < usual[1] - 0.15


def test_signals_lie_inside_the_contour_of_time_and_phase_and_noise_does_not(demo):
    panel = opened("time_phase", demo, "Signals gather inside the contours")

    def inside(chart, contour, points):
        x, y = mark(chart, contour)
        edge = np.median(colour_at(chart, x[np.isfinite(x)], y[np.isfinite(y)]))
        return list(colour_at(chart, *mark(chart, points)) > edge)

    assert inside(charts(panel)[0], "^90%", "^event") == [True]
    injections, noise = [], []
    for event in demo.planted().dropna(subset=["snr_H1", "snr_L1"])["event"]:
        chart = charts(panel, place=event)[0]
        assert inside(chart, "^99%", f"^event {event}") == [True]
        injections += inside(chart, "^90%", "injections")
        noise += inside(chart, "^90%", "slid noise")
    # The injections are only like the slice, and so scatter more than its own signals would.
    assert len(injections) > 100 and np.mean(injections) > 0.75 and np.mean(noise) < 0.3


def test_a_weak_detector_takes_part_in_few_signals(demo):
    panel = opened("horizon_ratios", demo, "only if its horizon is near the others")

    def share_with_kagra(horizon):
        bars = charts(panel, horizon_K1=horizon)[1]
        chances = dict(zip(bars.y.names, (one.end[0] for one in bars.marks), strict=True))
        assert sum(chances.values()) == pytest.approx(1)
        return sum(chance for names, chance in chances.items() if "K1" in names)

    assert share_with_kagra(6) < 0.01 and share_with_kagra(410) > 0.4


def test_the_source_lies_on_every_ring(demo):
    panel = opened("sky", demo, "the source lies on a ring")
    for row in demo.planted().query("snr_net > 12 and true_chirp_mass < 35").itertuples():
        (chart,) = charts(panel, place=row.event)
        loud = "|".join(name for name in demo.detectors if getattr(row, f"snr_{name}") > 5)
        rings = [one for one in chart.marks if re.match(f"({loud})–({loud}) ring", one.label)]
        assert rings
        for ra, dec in (np.radians(ring.arrays[:2]) for ring in rings):
            across = np.cos(dec) * np.cos(row.true_dec) * np.cos(ra - row.true_ra)
            nearest = np.nanmax(np.sin(dec) * np.sin(row.true_dec) + across)
            assert np.degrees(np.arccos(nearest)) < 15  # 1.5 ms, near the end of a 10 ms baseline


def test_the_terms_add_up_and_only_a_signal_follows_the_dashed_curve(demo):
    panel, events = opened("candidates", demo, "The terms add up to ln L"), demo.events()

    def residual(event):
        *terms, total = charts(panel, "terms_figure", event=int(event))[0].marks
        assert sum(bar.end[0] - bar.x[0] for bar in terms) == pytest.approx(events["ln_lr"][event])
        assert total.end[0] == pytest.approx(events["ln_lr"][event])
        series = charts(panel)[0]
        return np.mean((mark(series, "measured")[1] - mark(series, "expected")[1]) ** 2)

    noise = events.drop(demo.planted()["event"].dropna())
    assert residual(0) < 1.6 and residual(noise["snr_net"].idxmax()) > 3


def test_loud_injections_are_found_and_the_loudest_miss_is_chosen(demo):
    panel = opened("injections", demo, "Loud injections are found and faint ones missed")
    (chart,) = charts(panel, "overview_figure")
    assert "extrapolated" not in chart.title
    found = mark(chart, "found")[1]
    missed = np.concatenate(
        [one.y for one in chart.marks if re.match(r"\d.* (?!found)", one.label)]
    )
    assert np.sum(found > 15) > 9 * np.sum(missed > 15)
    assert np.sum(missed < 7) > 9 * np.sum(found < 7)
    assert mark(chart, "chosen")[1] == missed.max()


def test_a_change_of_vt_is_marked_only_where_its_interval_excludes_one(demo):
    panel = opened("workbench", demo, "counts only where its interval excludes 1")
    assert not re.search("[▲▼]", " ".join(charts(panel)[0].y.names))
    (chart,) = charts(panel, xi2="none")
    intervals = [one.x for one in chart.marks[1:] if one.kind == "line"]
    for name, (low, high) in zip(chart.y.names, intervals, strict=True):
        assert ("▼" in name, "▲" in name) == (high < 1, low > 1)
    assert chart.y.names[0].startswith("all bins") and "▼" in chart.y.names[0]


def test_removal_lifts_the_injections_that_are_like_the_removed_signals(demo):
    panel = opened("contamination", demo, "lifts other signals that lie there, such as injections")
    before, after, gains, _ = charts(panel)
    assert np.sum(mark(gains, "injections")[1] > 2) > 20
    gain = lx.views.injection_gains(demo).eval("ln_lr_after - ln_lr_before")
    lifted = demo.found_missed().loc[gain.index[gain > 2]].mode().iloc[0]
    assert panel._controls["group"].value == lifted["group"]
    assert np.max(before.image.values.clip(-7) - after.image.values.clip(-7)) > 1
    assert not mark(charts(panel, remove_contamination=False)[2], "injections")[1].any()


def test_removal_darkens_the_map_and_lifts_the_other_signals(small_bank):
    start, curve = 1_240_000_000, lx.read_noise_curve("ligo-o3")
    times, distances = start + np.array([50.3, 130.6, 210.2]), [1300, 1500, 1700]
    signals = lx.make_injections(gps=times, mass1=36, mass2=31, distance=distances, ra=1, dec=0.6)
    strain = lx.Simulation({"H1": curve, "L1": curve.scaled(0.3)}, 250, seed=1, signals=signals)
    config = lx.Config.preset("o4").replace(removal_far=1e-4)
    run = lx.search(strain, bank=small_bank, config=config, workers=1, progress=False)
    panel = opened("contamination", run, "darkens the map around the red points, and lifts")

    def ticks():
        return [panel._controls[f"tick_{index}"].value for index in range(3)]

    before, after, gains, _ = charts(panel)
    snr, xi2 = mark(before, "triggers removed")
    loud = snr[snr > 8], xi2[snr > 8]
    assert np.median(colour_at(before, *loud) - colour_at(after, *loud)) > 0.5
    assert ticks() == [True] * 3 and mark(gains, "^removed$")[1].max() > 3
    charts(panel, tick_1=False)
    assert ticks() == [True, False, True]
    before, after, *_ = charts(panel, removal_far=1e-10)
    assert ticks() == [False] * 3 and np.array_equal(before.image.values, after.image.values)
