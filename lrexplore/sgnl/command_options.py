"""A configuration as the options of SGNL's programs."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from lrexplore.config import Config
from lrexplore.errors import InputError
from lrexplore.filtering.engine.ratio import WINDOW_RATE
from lrexplore.results.run import Run
from lrexplore.sgnl.likelihood_ratio import LOWEST_SNR

_SPLITTER, _SVD = "sgnl-inspiral-bank-splitter", "sgnl-inspiral-svd-bank"
_PRIOR, _INSPIRAL = "sgnl-create-prior-diststats", "sgnl-inspiral"
_REMOVE = "sgnl-ll-remove-counts"

_TRANSLATED = {
    "approximant",
    "autocorrelation_length",
    "coincidence_slack",
    "f_low",
    "gate_threshold",
    "group_size",
    "mismatch_range",
    "psd_segment",
    "removal_times",
    "sample_rate",
    "snr_threshold",
}
_FIXED: dict[str, Any] = {
    "xi2": "a",
    "signal_model": "o4",
    "mismatch_model": "autocorrelation",
    "network_snr_threshold": 7.0,
    "single_penalty": -13.0,
    "maximise_subsets": True,
    "template_rates": True,
    "subthreshold": False,
    "glitch_test": False,
    "glitch_pair_bonus": 0.0,
    "disabled_terms": (),
    "factors": (),
    "leave_out_window": 0.0,
    "removal_window": 10.0,
    "cluster_window": 4.0,
}
"""What SGNL does, written into its code, in terms of our settings."""
_SHARED_APPROXIMANT = "IMRPhenomD"
_USUAL_DETECTORS: tuple[str, ...] = ("H1", "L1")
_MOST_MU_GROUPS = 20  # the splitter's default, which suits a large bank


@dataclass(frozen=True)
class Options:
    """A configuration in SGNL's terms. It prints as lines of a shell script.

    Attributes:
        commands: Pairs of a program and its options. Inputs and outputs are for you to add.
        notes: Where an option does not do quite what our setting does.
        without_counterpart: The value of each setting that no option of SGNL sets.
    """

    commands: tuple[tuple[str, tuple[str, ...]], ...]
    notes: tuple[str, ...]
    without_counterpart: dict[str, Any]

    def __repr__(self) -> str:
        lines = [" ".join([program, *options]) for program, options in self.commands]
        lines.append("")
        for note in self.notes:
            lines += textwrap.wrap(note, 96, initial_indent="# ", subsequent_indent="#   ")
        lines += ["#", "# Settings without a counterpart:"]
        for name, value in self.without_counterpart.items():
            remark = ""
            if name in _FIXED:
                same = value == _FIXED[name]
                remark = "  (as in SGNL)" if same else f"  (DIFFERS: SGNL has {_FIXED[name]!r})"
            lines.append(f"#   {name} = {value!r}{remark}")
        return "\n".join(lines)


def _number(value: float) -> str:
    return f"{value:.12g}"


def options(config: Config | Run | None = None) -> Options:
    """Return the options of SGNL 0.2.2 that correspond to a configuration.

    Args:
        config: The settings; by default `Config`'s own. They are taken to be for H1 and L1. Give a
            run to have its settings, its detectors, and a split that suits the size of its bank.

    Example:
        >>> import lrexplore as lx
        >>> found = lx.sgnl.options(lx.Config(mismatch_range=(0.001, 0.1)))
        >>> dict(found.commands)["sgnl-create-prior-diststats"][:4]
        ('--mismatch-min', '0.001', '--mismatch-max', '0.1')
    """
    if isinstance(config, Run):
        return options_for(config.config, config)
    if not isinstance(config, Config | None):
        raise InputError(f"config must be a Config or a run, not {config!r}")
    return options_for(config or Config(), None)


def options_for(config: Config, run: Run | None, factors: Sequence[str] = ()) -> Options:
    """Return the options of these settings, for the detectors and bank of ``run``, if any.

    The run's factors, and any other named ``factors``, are listed as having no counterpart.
    """
    detectors, templates = (run.detectors, len(run.bank)) if run else (_USUAL_DETECTORS, None)
    translated, f_low = set(_TRANSLATED), _number(config.f_low)
    if config.approximant != _SHARED_APPROXIMANT:
        translated.remove("approximant")
    svd = ("--flow", f_low, "--sample-rate", str(config.sample_rate), "--autocorrelation-length")
    light, heavy = (
        str(length // 2 * config.sample_rate // WINDOW_RATE * 2 + 1)
        for length in config.autocorrelation_length
    )
    low, high = map(_number, config.mismatch_range)
    slack = ("--coincidence-threshold", _number(config.coincidence_slack))
    prior = ["--mismatch-min", low, "--mismatch-max", high, *slack, "--min-instruments", "1"]
    prior += [word for name in detectors for word in ("--instrument", name)]
    inspiral = ["--snr-min", _number(config.snr_threshold), *slack]
    inspiral += ["--psd-fft-length", str(config.psd_segment)]
    inspiral += ["--ht-gate-threshold", _number(config.gate_threshold)]
    commands = [
        (_SPLITTER, _splitter(config, detectors[0], templates)),
        *((_SVD, (*svd, length)) for length in dict.fromkeys([light, heavy])),
        (_PRIOR, tuple(prior)),
        (_INSPIRAL, tuple(inspiral)),
        *(
            (_REMOVE, ("--action", "remove", "--gps-time", str(int(gps))))
            for gps in config.removal_times
        ),
    ]
    names = [setting.name for setting in fields(config) if setting.name not in translated]
    notes = _notes(config, light, heavy, templates)
    others = {name: getattr(config, name) for name in names}
    if own := tuple(dict.fromkeys([*(run.ranking.factor_names if run else ()), *factors])):
        warning = (
            f"THESE OPTIONS LEAVE OUT the factor(s) {', '.join(own)}. SGNL has no option for a "
            "term of one's own, which must be written into its likelihood ratio."
        )
        notes, others = (warning, *notes), others | {"factors": own}
    return Options(tuple(commands), notes, others)


def _splitter(config: Config, detector: str, templates: int | None) -> tuple[str, ...]:
    """Return the splitter's options for a bank of so many ``templates``, if that is known.

    It first cuts the bank into groups along μ₂, and fails if one has fewer than half of ``--n``.
    """
    size = min(config.group_size, templates or config.group_size)
    groups = min((templates or size) // size, _MOST_MU_GROUPS)
    values = {
        "--f-low": _number(config.f_low),
        "--f-final": str(config.sample_rate // 2),
        "--instrument": detector,
        "--approximant": f"0:inf:{_SHARED_APPROXIMANT}",
        "--sort-by": "mu",
        "--group-by-mu": str(groups),
        "--n": str(size),
        "--num-banks": "1",
    }
    return tuple(word for option in values.items() for word in option)


def _notes(config: Config, light: str, heavy: str, templates: int | None) -> tuple[str, ...]:
    notes = ["Add each program's inputs and outputs; the splitter's are a bank and --stats-file."]
    if templates is None:
        notes.append(
            "The splitter needs at least half of --n templates in each --group-by-mu group: "
            f"lower --n for a tiny bank, and take up to {_MOST_MU_GROUPS} groups for a large one. "
            "Set --instrument to your detectors. Given a run, both are filled in."
        )
    if config.approximant != _SHARED_APPROXIMANT:
        notes.append(f"SGNL has no {config.approximant}, so {_SHARED_APPROXIMANT} stands in.")
    if light != heavy:
        notes.append(
            f"The autocorrelation length is {light} for bins below chirp mass 15, {heavy} above."
        )
    if config.gate_signal_snr:
        notes.append(
            "SGNL gates at the threshold as given, where lrexplore raises it for heavy groups. "
            "Raise it for heavy bins too, or loud mergers are gated."
        )
    if config.snr_threshold < LOWEST_SNR:
        notes.append(f"gw-strike's densities start at SNR {LOWEST_SNR:g} all the same.")
    if config.removal_times:
        notes.append("SGNL removes counts only from a running online search.")
    return tuple(notes)
