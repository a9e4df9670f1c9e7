from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lrexplore.coincidence.finding import SLIDE_STEP, find_candidates, most_slides
from lrexplore.coincidence.record import record_triggers, thinning_weight
from lrexplore.coincidence.slides import slide_scheme
from lrexplore.detectors.geometry import coincidence_windows
from lrexplore.filtering.triggers import Triggers
from validation.common import CONFIG, START

KEEP_ALL = CONFIG.replace(candidates_per_group=4096)
SECONDS = 6
DETECTORS = ("H1", "L1", "V1", "K1", "I1", "G1", "T1", "C1")


def random_triggers(rng, count):
    """Triggers crowded into a few instants, so that many coincide; some straddle a second."""
    values = np.zeros((count, SECONDS + 2, 3, 6), np.float32)
    shape = values.shape[:3]
    values[..., 0] = rng.uniform(4, 7.5, shape) * (rng.random(shape) < 0.8)
    values[..., 1] = (rng.choice([0.0, 0.5, 0.5], shape) + rng.normal(0, 0.012, shape)) % 1
    values[:, [0, -1]] = 0
    return {name: Triggers(START - 1, one) for name, one in zip(DETECTORS, values, strict=False)}


def by_enumeration(triggers, slides, step):
    """Return every largest set, grown one detector at a time from all that coincide."""
    windows, found = coincidence_windows(list(triggers), CONFIG.coincidence_slack), set()
    for slide, template in product(range(slides + 1), range(3)):
        each = [
            [
                (d, t - START + d * slide * step, s)
                for t, s in zip(one.gps[:, template], one.snr[:, template], strict=True)
                if s
            ]
            for d, one in enumerate(triggers.values())
        ]

        def near(a, b, slide=slide):
            gap = a[1] - b[1]
            return abs(gap - bool(slide) * SECONDS * round(gap / SECONDS)) <= windows[a[0], b[0]]

        sets = {frozenset()}
        for own in each:
            sets |= {one | {t} for one in sets for t in own if all(near(t, u) for u in one)}
        for one in sets:
            largest = not any(t not in one and one | {t} in sets for own in each for t in own)
            if largest and sum(t[2] ** 2 for t in one) >= 49 and (len(one) > 1 or slide == 0):
                found.add((slide, template, tuple(sorted(float(t[2]) for t in one))))
    return found


@settings(max_examples=12)
@given(count=st.integers(1, 4), seed=st.integers(0, 10_000), all_round=st.booleans())
def test_coincidences_equal_an_enumeration(count, seed, all_round):
    triggers = random_triggers(np.random.default_rng(seed), count)
    slides, step = min(most_slides(SECONDS, count), 10), SLIDE_STEP
    if all_round:  # eleven steps, so that the third and fourth detectors go round more than once
        slides, step = 10 * (count > 1), SECONDS / 11
    found, _ = find_candidates(triggers, DETECTORS, slides, KEEP_ALL, step)
    rows = [
        (int(k), int(t), tuple(sorted(map(float, s[s > 0]))))
        for k, t, s in zip(found.trial, found.template, found.snr, strict=True)
    ]
    expected = by_enumeration(triggers, slides, step)
    assert len(rows) == len(set(rows))
    assert set(rows) <= expected
    # Where two triggers of one detector, either side of a second, both fit, the louder is taken.
    for slide, template, snrs in expected - set(rows):
        assert len(snrs) > 2
        assert any(
            row[:2] == (slide, template) and len(set(row[2]) & set(snrs)) >= 2 for row in rows
        )


@pytest.mark.parametrize("count", [5, 6, 8])
def test_coincidences_of_many_detectors_equal_an_enumeration(count):
    triggers = random_triggers(np.random.default_rng(count), count)
    for one in triggers.values():  # away from whole seconds, so that no detector has two that fit
        one.values[..., 1] = 0.5 + 2 * ((one.values[..., 1] + 0.25) % 0.5 - 0.25)
    slides, step = slide_scheme(SECONDS, list(triggers), CONFIG.coincidence_slack)
    found, _ = find_candidates(triggers, DETECTORS, slides, KEEP_ALL, step)
    rows = [
        (int(k), int(t), tuple(sorted(map(float, s[s > 0]))))
        for k, t, s in zip(found.trial, found.template, found.snr, strict=True)
    ]
    assert sorted(rows) == sorted(by_enumeration(triggers, slides, step))
    assert max(len(row[2]) for row in rows) >= 5


def test_only_the_loudest_of_a_group_are_kept_and_coincident_triggers_leave_the_background():
    values = np.zeros((2, 5, 6, 6), np.float32)
    values[:, 2, :5, 0], values[:, 2, :, 1] = np.arange(6, 11), 0.5
    values[0, 2, 5, 0] = 5
    triggers = {name: Triggers(START, one) for name, one in zip(("H1", "V1"), values, strict=True)}
    found, alone = find_candidates(triggers, ("H1", "L1", "V1"), 0, CONFIG)
    assert found.snr.tolist() == [[10, 0, 10], [9, 0, 9], [8, 0, 8]]
    assert np.argwhere(alone).tolist() == [[0, 1, 5]]


def test_thinned_triggers_add_up_to_all_triggers():
    values = np.zeros((4002, 100, 6), np.float32)
    values[..., 0] = np.sqrt(16 + np.random.default_rng(0).exponential(2, values.shape[:2]))
    record = record_triggers(Triggers(START, values), np.ones((4000, 100), bool), 0, 0, 0, 4.0)
    assert len(record) < 0.07 * 400_000
    assert thinning_weight(record.snr, 4.0).sum() == pytest.approx(400_000, rel=0.03)
    assert np.sum(record.snr > 5) == np.sum(values[1:-1, :, 0] > 5)


def test_the_slides_use_nearly_every_pair_of_triggers_once():
    rng, seconds = np.random.default_rng(0), 40
    values = np.zeros((2, seconds + 2, 1, 6), np.float32)
    values[:, 1:-1, :, 0] = 6 + rng.random((2, seconds, 1))
    values[..., 1] = rng.random(values.shape[:3])
    triggers = {
        name: Triggers(START - 1, one) for name, one in zip(DETECTORS, values, strict=False)
    }
    slides, step = slide_scheme(seconds, ["H1", "L1"], CONFIG.coincidence_slack)
    found, _ = find_candidates(triggers, ("H1", "L1"), slides, KEEP_ALL, step)
    assert 0.98 * seconds**2 < len(np.unique(found.snr, axis=0)) == len(found) <= seconds**2
    true_gps = found.unslid(START, seconds, [True, True], step)
    assert abs(true_gps[:, 1, None] - triggers["L1"].gps[1:-1, 0]).min(axis=1).max() < 1e-5


def test_time_slides_join_other_candidates_in_either_order(small_run):
    slides, zero_lag = small_run.products.store.slides, small_run.candidates
    for tables in ([slides, zero_lag], [zero_lag, slides]):
        assert type(slides).concatenate(tables).stride.sum() == slides.stride.sum() + len(zero_lag)
