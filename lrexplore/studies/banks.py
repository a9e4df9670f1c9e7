"""Making a bank file, and measuring how well a bank covers a region."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from lrexplore._version import __version__
from lrexplore.bank.bank import Bank
from lrexplore.bank.fitting import best_matches
from lrexplore.bank.matching import F_HIGH
from lrexplore.bank.placement import place_bank
from lrexplore.bank.regions import Region, as_regions, random_signals
from lrexplore.detectors.curves import NoiseCurve
from lrexplore.errors import InputError
from lrexplore.io.banks import write_bank
from lrexplore.io.files import PathLike, check_output
from lrexplore.limits import MAX_TEMPLATES, check_limit

_SUFFIXES = (".h5", ".hdf", ".hdf5", ".xml", ".xml.gz", ".csv")
_PART_RATIO = 2.0  # largest ratio of chirp masses within a row of the table


@dataclass(frozen=True, eq=False)
class BankSummary:
    """A bank and its measured coverage.

    ``coverage`` has a row for each part of the chirp-mass range: its templates, its random
    signals, the fraction of those above ``minimal_match``, and percentiles of their matches.
    """

    bank: Bank
    minimal_match: float
    coverage: pd.DataFrame

    def __str__(self) -> str:
        chirp = self.bank.chirp_mass
        text = f"{len(self.bank):,} templates, chirp mass {chirp.min():.4g} to {chirp.max():.4g}"
        if self.coverage.empty:
            return text
        signals = self.coverage["signals"]
        above = np.average(self.coverage["above_minimal_match"], weights=signals)
        return (
            f"{text}\n{above:.1%} of {signals.sum():,} random signals match above "
            f"{self.minimal_match:g}\n"
        ) + self.coverage.to_string(index=False, float_format="{:.4g}".format)


def measure_bank(
    bank: Bank,
    regions: Region | Sequence[Region],
    curve: NoiseCurve,
    minimal_match: float = 0.97,
    f_low: float = 20.0,
    seed: int = 0,
    test_signals: int = 1000,
    progress: bool = False,
) -> BankSummary:
    """Measure a bank with ``test_signals`` random signals in each part of the regions."""
    _check_measurement(minimal_match, test_signals)
    if not (regions and test_signals):
        return BankSummary(bank, minimal_match, pd.DataFrame())
    parts = []
    for region in as_regions(regions):
        low, high = region.chirp_range(f_low)
        edges = np.geomspace(low, high, int(np.ceil(np.log(high / low) / np.log(_PART_RATIO))) + 1)
        parts += [replace(region, chirp_mass=pair) for pair in pairwise(edges)]
    signals = random_signals(parts, test_signals * len(parts), f_low, seed)
    matches = best_matches(bank, signals, curve, f_low, progress)[0].reshape(len(parts), -1)
    edges = np.array([part.chirp_mass for part in parts])
    coverage = {
        "chirp_mass_from": edges[:, 0],
        "chirp_mass_to": edges[:, 1],
        "templates": np.diff(np.searchsorted(np.sort(bank.chirp_mass), edges)).ravel(),
        "signals": test_signals,
        "above_minimal_match": (matches >= minimal_match).mean(axis=1),
        "median": np.median(matches, axis=1),
        "percentile_10": np.percentile(matches, 10, axis=1),
        "lowest": matches.min(axis=1),
    }
    return BankSummary(bank, minimal_match, pd.DataFrame(coverage))


def build_bank(
    regions: Region | Sequence[Region],
    curve: NoiseCurve,
    output: PathLike,
    minimal_match: float = 0.97,
    f_low: float = 20.0,
    seed: int = 0,
    test_signals: int = 1000,
    progress: bool = False,
) -> BankSummary:
    """Place a bank, write it with the settings that made it, and measure it."""
    _check_measurement(minimal_match, test_signals)
    if not check_output(output).name.lower().endswith(_SUFFIXES):
        raise InputError(f"the name of the bank {output} must end in one of {', '.join(_SUFFIXES)}")
    bank = place_bank(regions, curve, minimal_match, f_low, seed, progress)
    metadata = {
        "regions": "; ".join(region.describe() for region in as_regions(regions)),
        "noise_curve": curve.name,
        "approximant": "IMRPhenomD",
        "minimal_match": minimal_match,
        "f_low": f_low,
        "f_high": F_HIGH,
        "seed": seed,
        "lrexplore_version": __version__,
    }
    write_bank(bank, output, metadata)
    return measure_bank(bank, regions, curve, minimal_match, f_low, seed, test_signals, progress)


def _check_measurement(minimal_match: float, test_signals: int) -> None:
    if not 0 < minimal_match < 1:
        raise InputError(f"the minimal match must be between 0 and 1, not {minimal_match:g}")
    if test_signals < 0:
        raise InputError(f"the number of test signals must not be negative, as {test_signals} is")
    check_limit("the number of test signals", test_signals, MAX_TEMPLATES)
