"""Injections, one at a time, through only the seconds and groups that each can affect."""

import math
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from lrexplore.arrays import Array
from lrexplore.bank.bank import Bank
from lrexplore.bank.nearness import approximate_match
from lrexplore.bank.waveforms import Waveforms, sample_waveforms, waveform
from lrexplore.coincidence.candidates import Candidates
from lrexplore.coincidence.finding import find_candidates
from lrexplore.conditioning.spectrum import BAND_TOP, band_on_grid, round_length
from lrexplore.conditioning.whitening import Whitened
from lrexplore.config import Config
from lrexplore.filtering.engine.engine import Engine
from lrexplore.filtering.engine.ratio import RatioBank
from lrexplore.filtering.triggers import Triggers
from lrexplore.pipeline.follow_up import FollowUp
from lrexplore.pipeline.plan import Batch, Stretch
from lrexplore.pipeline.tasks import Result, engines_for, packed, placed, ratio_bank
from lrexplore.sensitivity.recovery import MATCH_WINDOW
from lrexplore.simulate.injections import Injections
from lrexplore.simulate.signals import SignalNotMade, signal_span, signal_spectra

_RELEVANT_MATCH = 0.85  # of the best; a group that fits worse loses too much SNR to rank first
_KEPT = {False: 16, True: 4}  # loudest candidates kept per injection: coincident, single


def _engines(
    bank: Batch, data: dict[str, Whitened], config: Config, group: int
) -> dict[str, Engine]:
    return engines_for(ratio_bank(bank.members(group), config), data, 2, config)


class _Injector:
    """Filters injections into one epoch, keeping the engines that the last few needed."""

    def __init__(self, stretch: Stretch, bank: Batch) -> None:
        self.stretch, self.bank, self.config = stretch, bank, stretch.config
        self.data = stretch.conditioned()
        # No reference back to self, which would keep the engines until a garbage collection.
        self.engines = lru_cache(maxsize=12)(partial(_engines, bank, self.data, self.config))
        ln_mass = np.log(bank.bank.chirp_mass)
        self.lightest = np.minimum.reduceat(ln_mass, bank.edges[:-1])
        self.heaviest = np.maximum.reduceat(ln_mass, bank.edges[:-1])
        self.response = np.sum(
            [one.whitener.response(4) ** 2 for one in self.data.values()], axis=0
        )

    def _group(self, number: int) -> RatioBank:
        return ratio_bank(self.bank.members(number), self.config)

    def _heard_above(self, signal: Bank, f_low: float) -> float:
        """Return the share of a signal's SNR that is left to a group which starts at ``f_low``."""
        if f_low == self.config.f_low:
            return 1.0
        frequency = np.arange(len(self.response)) / 4
        heard = frequency >= self.config.f_low
        power = abs(waveform(signal, 0, frequency[heard])) ** 2 * self.response[heard]
        return float(np.sqrt(power[frequency[heard] >= f_low].sum() / max(power.sum(), 1e-300)))

    def relevant_groups(self, injections: Injections, row: int) -> list[int]:
        """Return the groups that fit the injection's aligned-spin counterpart nearly best."""
        one = injections[[row]]
        alike = Bank(one.mass1, one.mass2, one.spin1[:, 2], one.spin2[:, 2], name="injections")
        mass = float(one.chirp_mass[0])
        distance = np.maximum(self.lightest - np.log(mass), np.log(mass) - self.heaviest)
        near = np.flatnonzero(distance <= max(distance.min(), 0) + min(0.008 * mass**1.3, 1.5))

        @lru_cache
        def signal(low: float, high: float, spacing: float) -> Waveforms:
            return sample_waveforms(alike, low, high, self.config.approximant, spacing)

        matches = []
        for group in map(self._group, near):
            power = np.interp(group.nodes, np.arange(len(self.response)) / 4, self.response)
            own = signal(group.waveforms.f_low, group.waveforms.f_high, group.spacing)
            match = approximate_match(own, group.waveforms, 1 / (power + 1e-100)).max()
            matches.append(match * self._heard_above(alike, group.f_low))
        return near[np.array(matches) >= _RELEVANT_MATCH * max(matches)].tolist()

    def injected(
        self, injections: Injections, row: int, lead: float
    ) -> tuple[dict[str, Whitened], Array]:
        """Return the data around an injection with it added, and its optimal SNRs."""
        config, gps = self.config, float(injections.gps[row])
        before, _ = signal_span(injections, row, config.f_low)
        end = math.ceil(gps) + 4
        seconds = round_length(max(before + 6, lead + 9))
        spectra = signal_spectra(
            injections, row, self.data, end - seconds, seconds, config.sample_rate, config.f_low
        )
        bins = seconds * config.sample_rate // 2 + 1
        searched = band_on_grid(bins, seconds, config.f_low, BAND_TOP * config.sample_rate)
        snr = np.zeros(len(self.stretch.detectors), np.float32)
        for name, data in self.data.items():
            whitened = spectra[name] * (searched * data.whitener.response(seconds))
            power = 2 * config.sample_rate / seconds * np.vdot(whitened, whitened).real
            snr[self.stretch.detectors.index(name)] = np.sqrt(power)
        added = {
            d: data.with_signal(spectra[d] * data.signal_share, end - seconds, end)
            for d, data in self.data.items()
        }
        return added, snr

    def recover(self, injections: Injections, row: int) -> tuple[Candidates, Array]:
        """Return an injection's loudest candidates, and its optimal SNRs."""
        groups = self.relevant_groups(injections, row)
        lead = max(self._group(number).waveforms.delay[:, 0].max() for number in groups)
        data, snr = self.injected(injections, row, lead)
        gps = float(injections.gps[row])
        first, found = math.floor(gps - 0.5), []
        for number in groups:
            triggers = {}
            for name, engine in self.engines(number).items():
                values = engine.triggers(data[name], first, first + 2).values
                triggers[name] = Triggers(first - 1, np.pad(values, ((1, 1), (0, 0), (0, 0))))
            candidates, _ = find_candidates(triggers, self.stretch.detectors, 0, self.config)
            found.append(placed(candidates, self.bank.first_template(number), self.stretch.epoch))
        near = Candidates.concatenate(found)
        near = near[np.abs(near.gps - gps) <= MATCH_WINDOW]
        near = near[np.argsort(-near.network_snr, kind="stable")]
        kept = [np.flatnonzero(near.is_single == single)[:most] for single, most in _KEPT.items()]
        loudest = near[np.concatenate(kept)]
        return self.followed_up(loudest, groups, FollowUp(data, first, first + 2, self.config)), snr

    def followed_up(self, found: Candidates, groups: list[int], follow_up: FollowUp) -> Candidates:
        """Return an injection's candidates, group by group, with their follow-up measurements."""
        group, parts = np.searchsorted(self.bank.edges, found.template, side="right") - 1, []
        for number in groups:
            first, own = self.bank.first_template(number), found[group == number]
            own = follow_up(replace(own, template=own.template - first), self.engines(number))
            parts.append(placed(own, first, self.stretch.epoch))
        return Candidates.concatenate(parts)


def injection_task(stretch: Stretch, bank: Batch, injections: Injections, numbers: Array) -> Result:
    """Recover some of one epoch's injections; ``numbers`` are their rows in the whole set."""
    injector, found, snrs = _Injector(stretch, bank), [], []
    for row, number in enumerate(numbers):
        try:
            candidates, snr = injector.recover(injections, row)
        except SignalNotMade:  # the search reports those whose optimal SNR is NaN
            candidates = Candidates.empty(stretch.detectors)
            snr = np.full(len(stretch.detectors), np.nan, np.float32)
        found.append(replace(candidates, trial=np.full(len(candidates), number, np.int32)))
        snrs.append(snr)
    candidates = Candidates.concatenate(found)
    return {"snr/row": numbers, "snr/value": np.array(snrs), **packed("candidates", candidates)}
