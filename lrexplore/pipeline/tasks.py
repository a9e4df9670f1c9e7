"""The independent tasks of a search. Each returns named arrays, so that it can be saved alone."""

from collections.abc import Mapping, MutableMapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from lrexplore.arrays import Array, Table
from lrexplore.bank.bank import Bank
from lrexplore.coincidence.candidates import Candidates
from lrexplore.coincidence.finding import find_candidates
from lrexplore.coincidence.record import Record, record_triggers
from lrexplore.coincidence.slides import thinned
from lrexplore.conditioning.whitening import Whitened
from lrexplore.config import Config
from lrexplore.filtering.engine.engine import BlockFilters, Engine
from lrexplore.filtering.engine.ratio import RatioBank
from lrexplore.pipeline.follow_up import FollowUp
from lrexplore.pipeline.plan import Batch, Stretch
from lrexplore.pipeline.waveform_cache import cached_waveforms

Result = MutableMapping[str, Array]


def packed(name: str, table: Table) -> Result:
    """Return a table's columns under ``name/column``."""
    return {f"{name}/{column}": values for column, values in table.columns().items()}


def unpacked(name: str, results: list[Result]) -> dict[str, Array]:
    """Join the columns that `packed` made, taking them out of the results to save memory."""
    keys = [key for key in results[0] if key.startswith(f"{name}/")]
    return {key.split("/")[1]: np.concatenate([one.pop(key) for one in results]) for key in keys}


@lru_cache(maxsize=128)
def _ratio_bank(columns: bytes, name: str, config: Config) -> RatioBank:
    mass1, mass2, spin1, spin2, f_lower = np.frombuffer(columns).reshape(5, -1)
    return RatioBank(Bank(mass1, mass2, spin1, spin2, f_lower, name), config, cached_waveforms)


def ratio_bank(members: Bank, config: Config) -> RatioBank:
    """Return a group's waveforms. A worker keeps the last hundred or so for its next task."""
    return _ratio_bank(np.array(list(members.columns().values())).tobytes(), members.name, config)


def engines_for(
    group: RatioBank, data: Mapping[str, Whitened], span: int, config: Config
) -> dict[str, Engine]:
    """Return a group's engine for each detector, suited to stretches of ``span`` s."""
    filters = BlockFilters(group, max(group.rate_for(one.whitener) for one in data.values()), span)
    return {name: Engine(filters, one.whitener, config) for name, one in data.items()}


def placed(candidates: Candidates, first_template: int, epoch: int) -> Candidates:
    """Give a group's candidates their place in the whole run."""
    template = candidates.template + np.int32(first_template)
    return replace(candidates, template=template, epoch=np.full(len(candidates), epoch, np.int32))


def _worth_keeping(
    found: Candidates, stretch: Stretch, engines: Mapping[str, Engine]
) -> Candidates:
    """Return a group's zero-lag candidates and a sample of the slid ones, with their true times."""
    seconds, operating = stretch.end - stretch.start, np.isin(stretch.detectors, list(engines))
    found = replace(
        found,
        slid_from=found.unslid(stretch.start, seconds, operating, stretch.slide_step),
        stride=np.ones(len(found), np.int32),
    )
    horizon = np.zeros(len(operating))
    horizon[operating] = [engine.horizon.mean() for engine in engines.values()]
    most_slides = round(seconds / stretch.slide_step)
    slid = thinned(
        found[found.trial > 0], horizon, seconds * stretch.slides, most_slides, stretch.sample_share
    )
    return Candidates.concatenate([found[found.trial == 0], slid])


def filter_task(stretch: Stretch, batch: Batch) -> Result:
    """Filter one epoch with a batch of groups, and find the candidates and the background."""
    config, start, end, detectors = stretch.config, stretch.start, stretch.end, stretch.detectors
    data = stretch.conditioned()
    counts = np.zeros((end - start, len(batch.groups), len(detectors)), np.uint16)
    horizon = np.zeros((len(detectors), len(batch.bank)), np.float32)
    found, records, gates = [], [], set()
    follow_up = FollowUp(data, start, end, config)
    for index, group in enumerate(batch.groups):
        engines = engines_for(
            ratio_bank(batch.members(group), config), data, end - start + 2, config
        )
        triggers = {name: engines[name].triggers(data[name], start - 1, end + 1) for name in data}
        candidates, alone = find_candidates(
            triggers, detectors, stretch.slides, config, stretch.slide_step
        )
        candidates = follow_up(_worth_keeping(candidates, stretch, engines), engines)
        first = batch.first_template(group)
        found.append(placed(replace(candidates, slid_from=None), first, stretch.epoch))
        for (name, engine), lone in zip(engines.items(), alone, strict=True):
            column, own = detectors.index(name), triggers[name]
            records.append(record_triggers(own, lone, group, first, column, config.snr_threshold))
            counts[:, index, column] = np.count_nonzero(own.snr[1:-1], axis=1)
            share = engine.share(data[name], np.arange(start, end) + 0.5)
            rows = slice(*(batch.edges[index : index + 2] - batch.edges[0]))
            horizon[column, rows] = engine.horizon * np.cbrt(np.mean(share**1.5))
            gates |= {
                (column, *gate) for gate in engine.gates(data[name]) if start <= gate.start < end
            }

    psd = np.full((len(detectors), config.psd_segment * config.sample_rate // 2 + 1), np.inf)
    for name, one in data.items():
        psd[detectors.index(name)] = one.whitener.psd()
    return {
        "counts": counts,
        "horizon": horizon,
        "psd": psd if batch.first_group == 0 else psd[:0],
        "gates": np.array(sorted(gates)).reshape(-1, 4),
        **packed("candidates", Candidates.concatenate(found)),
        **packed("record", Record.concatenate(records)),
    }
