"""Every setting of the search, with its unit, its help and its allowed values."""

import json
import textwrap
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

from lrexplore.errors import InputError, nearest
from lrexplore.setting_checks import Check, choice, list_of, number, zero_or

FORMAT_VERSION = 4

TERMS = (
    "population",
    "volume",
    "signal_detectors",
    "signal_snr_time_phase",
    "signal_xi2",
    "noise_rate",
    "noise_detectors",
    "noise_time_phase",
    "noise_snr",
    "noise_xi2",
    "single_penalty",
    "noise_template",
    "subthreshold",
    "glitch_test",
    "glitch_pair",
)
"""The terms of ln L. Each is defined in the module of its name in ``ranking/terms``."""


def _setting(stage: str, default: Any, check: Check, unit: str, help: str) -> Any:
    metadata = {"stage": stage, "check": check, "unit": unit, "help": help}
    metadata["choices"] = getattr(check, "choices", ())
    return field(default=default, metadata=metadata)


def _filter(default: Any, check: Check, unit: str, help: str) -> Any:
    return _setting("filter", default, check, unit, help)


def _rank(default: Any, check: Check, unit: str, help: str) -> Any:
    return _setting("rank", default, check, unit, help)


_FLAG = choice(True, False)
_GPS_TIMES = list_of(number(0, 4e9))


@dataclass(frozen=True, kw_only=True)
class Config:
    """The settings of a search.

    Settings of the *filter* stage shape the run file; those of the *rank* stage can be changed
    afterwards by `Run.rerank`. The defaults are the ``next`` preset.
    """

    sample_rate: int = _filter(
        2048,
        choice(1024, 2048, 4096),
        "Hz",
        "Strain is resampled to this rate. The band searched ends at 0.425 of it.",
    )
    f_low: float = _filter(20.0, number(8, 200), "Hz", "Lowest frequency searched.")
    approximant: str = _filter(
        "IMRPhenomD", choice("IMRPhenomD", "IMRPhenomXAS"), "", "Waveform model of the templates."
    )
    veto_category: int = _filter(
        1,
        number(0, 3, whole=True),
        "",
        "Time that fails GWOSC's CBC data-quality flags, up to this category, is not searched. 0 "
        "ignores the flags.",
    )
    epoch_length: int = _filter(
        256,
        number(16, 4096, whole=True),
        "s",
        "Longest epoch. An epoch is a stretch that is filtered with one PSD, and has one horizon "
        "distance and trigger rate per detector.",
    )
    psd_length: int = _filter(
        256,
        number(16, 4096, whole=True),
        "s",
        "Length of the data around an epoch from which its PSD is estimated.",
    )
    psd_segment: int = _filter(
        4,
        choice(2, 4, 8),
        "s",
        "Length of each segment in Welch's estimate of the PSD, and of the whitening filter.",
    )
    drift_window: int = _filter(
        32,
        number(0, 1024, whole=True),
        "s",
        "The SNR is corrected for slow drift of the noise by its running variance over this "
        "window. 0 switches that off.",
    )
    gate_threshold: float = _filter(
        15.0,
        number(6, 1e12),
        "σ",
        "A transient is gated (zeroed) only if its whitened amplitude exceeds this.",
    )
    gate_signal_snr: float = _filter(
        300.0,
        number(0, 1e12),
        "",
        "Keeps loud signals from being gated. Each group of templates raises its gate threshold "
        "until its own signals pass up to this SNR.",
    )
    group_size: int = _filter(
        128,
        number(2, 1024, whole=True),
        "templates",
        "Largest number of similar templates in a group. A group shares one noise model, and "
        "bank-ξ² sums over its templates.",
    )
    autocorrelation_length: tuple[int, int] = _filter(
        (701, 351),
        list_of(number(33, 2049, whole=True), 2),
        "samples at 2048 Hz",
        "Length of the SNR series that the autocorrelation ξ² tests, for templates below and "
        "above chirp mass 15. Both must be odd.",
    )
    snr_threshold: float = _filter(
        4.0, number(3.5, 8), "", "Lowest SNR of a trigger in one detector."
    )
    network_snr_threshold: float = _filter(
        7.0, number(0, 12), "", "Lowest network SNR of a candidate."
    )
    coincidence_slack: float = _filter(
        0.005, number(0, 0.015), "s", "Added to the light travel time in the coincidence window."
    )
    candidates_per_group: int = _filter(
        3,
        number(1, 4096, whole=True),
        "",
        "How many of the loudest candidates are kept for each group, set of detectors and second, "
        "before any ranking. One glitch would otherwise give thousands.",
    )
    slide_time: float = _filter(
        3e8,
        number(0, 1e10),
        "s",
        "Upper limit on the total time in the time slides, which sets the lowest false-alarm rate "
        "that can be counted. An hour of H1 and L1 can give a year.",
    )

    xi2: str = _rank(
        "ab",
        choice("a", "b", "ab", "none"),
        "",
        "Which signal-consistency test ξ² enters ln L: autocorrelation (a), bank (b), the two "
        "combined (ab), or none.",
    )
    signal_model: str = _rank(
        "o4",
        choice("o3", "o4", "exact"),
        "",
        "The model of P(ξ² | ρ) for signals: GstLAL's empirical form of O3 (o3), a χ² with the "
        "mean and variance that the templates imply (o4), or the generalised χ² that this "
        "approximates (exact, which is slower).",
    )
    o3_degrees: float = _rank(
        0.0,
        zero_or(number(10, 2000)),
        "",
        "For signal_model o3 only. 0 gives GstLAL's model, whose degrees of freedom ν follow each "
        "group's bandwidth. Any other value is the ν of a plain noncentral χ² for all groups.",
    )
    mismatch_model: str = _rank(
        "measured",
        choice("autocorrelation", "measured"),
        "",
        "The shape assumed for what an imperfect template leaves in the SNR series: the "
        "template's own autocorrelation R, as the paper's μ = kρR (autocorrelation), or what its "
        "nearest neighbours in the bank leave (measured).",
    )
    mismatch_range: tuple[float, float] = _rank(
        (0.001, 0.3),
        list_of(number(0, 3), 2),
        "",
        "How badly a template may fit a signal. The signal model of ξ² is averaged over a "
        "mismatch factor k, uniform in this range; k = 0 is a perfect fit.",
    )
    mismatch_tail: float = _rank(
        0.4,
        number(0, 0.99),
        "",
        "Share of signals whose k is not in mismatch_range but exponential, with mean 0.23. It "
        "keeps loud signals with precession or higher modes, which no template fits, from being "
        "ranked as glitches.",
    )
    joint_covariance: bool = _rank(
        True,
        _FLAG,
        "",
        "Whether the signal model of the combined ξ² includes the covariance between its "
        "autocorrelation and bank parts.",
    )
    population: str = _rank(
        "masses-spins",
        choice("masses-spins", "salpeter", "uniform", "table"),
        "",
        "The sources that are expected: a law in chirp mass, mass ratio and spins (masses-spins), "
        "a power law in chirp mass alone (salpeter), equal weight for each template (uniform), "
        "or population_table (table).",
    )
    population_table: tuple[tuple[float, float], ...] = _rank(
        (),
        list_of(list_of(number(1e-300), 2)),
        "",
        "For population table: pairs of detector-frame chirp mass and merger rate per unit ln "
        "chirp mass.",
    )
    single_penalty: float = _rank(
        -8.0, number(-1000, 0), "", "Added to ln L of a candidate seen in one detector."
    )
    maximise_subsets: bool = _rank(
        True,
        _FLAG,
        "",
        "Rank a candidate in three or more detectors by its best subset of two or more, so that a "
        "weak detector cannot sink it.",
    )
    template_rates: bool = _rank(
        True,
        _FLAG,
        "",
        "Measure the rate of noise triggers for each template, since glitches favour a few. "
        "Otherwise a group's templates share its rate evenly.",
    )
    glitch_prior: bool = _rank(
        True,
        _FLAG,
        "",
        "Blend the noise histograms with a prior fitted to real glitches, since a short run has "
        "seen few. Without it the histograms have full weight, and a faint power law only keeps "
        "ln L finite.",
    )
    subthreshold: bool = _rank(
        True,
        _FLAG,
        "",
        "Use the SNR of the operating detectors that have no trigger, by adding it coherently to "
        "the triggers.",
    )
    glitch_test: bool = _rank(
        True,
        _FLAG,
        "",
        "For heavy templates, test whether the shape of a blip or of scattered light fits the "
        "strain better than the template does.",
    )
    glitch_pair_bonus: float = _rank(
        2.5,
        number(0, 20),
        "",
        "What ln L gains if every trigger of a coincidence is too loud for Gaussian noise. Two "
        "glitches seldom coincide, so this keeps loud signals that no template fits. More finds "
        "more of them, at a cost in sensitive volume; 0 switches it off.",
    )
    disabled_terms: tuple[str, ...] = _rank(
        (), list_of(choice(*TERMS)), "", "Terms left out of ln L."
    )
    background: str = _rank(
        "offline",
        choice("offline", "online"),
        "",
        "Which data make the noise histograms that rank a candidate: all of its "
        "background_segment (offline), or only earlier data, as in a low-latency search (online).",
    )
    background_segment: float = _rank(
        100_000.0,
        number(16, 1e9),
        "s",
        "Offline only: the longest searched time that shares one set of noise histograms.",
    )
    background_update: float = _rank(
        256.0,
        number(1, 1e9),
        "s",
        "Online only: time between updates of the noise histograms. It is lengthened if the run "
        "would need over 64 updates.",
    )
    background_smoothing: float = _rank(
        1.5, number(0.5, 8), "bins", "Width of the kernel that smooths the ρ–ξ² histograms."
    )
    leave_out_window: float = _rank(
        10.0,
        number(0, 64),
        "s",
        "Each trigger is ranked against noise histograms that leave out a window of this width "
        "around it. With 0 it is in its own histograms, as in offline GstLAL, and VT is "
        "optimistic.",
    )
    remove_contamination: bool = _rank(
        True,
        _FLAG,
        "",
        "Take the triggers around significant candidates out of the noise histograms, where they "
        "would make similar signals look like common glitches.",
    )
    removal_far: float = _rank(
        3.84e-7,
        number(0, 1),
        "Hz",
        "Contamination removal takes the candidates whose inclusive false-alarm rate is below "
        "this; the default is one a month. With 0 it takes only removal_times.",
    )
    removal_window: float = _rank(
        10.0, number(0, 1000), "s", "Full width of the window removed around each time."
    )
    removal_times: tuple[float, ...] = _rank(
        (),
        _GPS_TIMES,
        "GPS s",
        "Further times whose triggers are removed from the noise histograms, whatever their "
        "false-alarm rate.",
    )
    removal_exempt: tuple[float, ...] = _rank(
        (), _GPS_TIMES, "GPS s", "Candidates within 1 s of these times are not removed."
    )
    removal_delay: float = _rank(
        0.0, number(0, 1e9), "s", "Online only: time from an event to the request to remove it."
    )
    record_length: float = _rank(
        5000.0,
        number(0, 1e9),
        "s",
        "Online only: triggers older than this can no longer be removed.",
    )
    cluster_window: float = _rank(
        4.0,
        number(0.1, 64),
        "s",
        "Clustering drops a candidate if another within this time has a higher ln L.",
    )
    signal_fap: float = _rank(
        0.01,
        number(0, 1),
        "",
        "A candidate counts as a signal if its false-alarm probability, the chance that noise in "
        "a run of this length gives so low an inclusive rate, is below this. Its triggers then "
        "leave the time slides of quieter candidates (hierarchical removal).",
    )
    noise_draws: int = _rank(
        100_000,
        number(10_000, 1e7, whole=True),
        "",
        "Number of Monte Carlo samples of the noise and signal models, which give extrapolated "
        "false-alarm rates and p_astro.",
    )
    merger_rate: float = _rank(
        20.0,
        number(0, 1e12),
        "Gpc⁻³ yr⁻¹",
        "The rate of mergers above chirp mass 5 that p_astro takes as its prior. At O3's "
        "sensitivity the default gives one detection in five days. With 0 the rate is inferred "
        "from the run alone.",
    )
    rate_prior_exponent: float = _rank(
        -0.5,
        number(-0.99, 5),
        "",
        "The broad prior on the expected number of signals Λ is Λ to this power; -0.5 is "
        "Jeffreys' prior. p_astro uses it if merger_rate is 0, or if the run holds far more "
        "signals than that rate allows.",
    )

    def __post_init__(self) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            try:
                object.__setattr__(self, setting.name, setting.metadata["check"](value))
            except ValueError as error:
                raise InputError(f"{setting.name} must be {error}, not {value!r}") from None
        if self.mismatch_range[0] > self.mismatch_range[1]:
            raise InputError(f"mismatch_range must go from low to high, not {self.mismatch_range}")
        if any(length % 2 == 0 for length in self.autocorrelation_length):
            raise InputError(
                f"autocorrelation_length must be odd, not {self.autocorrelation_length}"
            )
        if self.psd_length < 4 * self.psd_segment:
            raise InputError("psd_length must be at least four times psd_segment")
        masses = [mass for mass, _ in self.population_table]
        if self.population == "table" and (len(masses) < 2 or masses != sorted(set(masses))):
            raise InputError(
                "population 'table' needs a population_table of two or more [chirp mass, rate] "
                "pairs in order of rising chirp mass"
            )

    @classmethod
    def preset(cls, name: str) -> Self:
        """Return ``o3`` (the paper's baseline), ``o4`` (the paper's), ``o4-plus`` or ``next``.

        ``published`` is ``o4`` with every addition switched off that a setting can switch off.
        """
        key = name.strip().lower()
        if key not in PRESETS:
            raise InputError(f"unknown preset {name!r}; choose from {', '.join(PRESETS)}")
        return cls(**PRESETS[key])

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some settings changed."""
        settings = asdict(self)
        for name in changes.keys() - settings.keys():
            raise InputError(f"unknown setting {name!r}; did you mean {nearest(name, settings)!r}?")
        return type(self)(**(settings | changes))

    def differences(self, other: "Config") -> dict[str, tuple[Any, Any]]:
        """Return ``{name: (this value, other value)}`` for the settings that differ."""
        theirs = asdict(other)
        return {k: (v, theirs[k]) for k, v in asdict(self).items() if v != theirs[k]}

    def to_toml(self) -> str:
        """Return every setting as the text of a configuration file."""
        lines = [f"format_version = {FORMAT_VERSION}"]
        for setting in fields(self):
            unit = f" [{setting.metadata['unit']}]" if setting.metadata["unit"] else ""
            value = json.dumps(getattr(self, setting.name))
            lines += ["", f"# {setting.metadata['help']}{unit}", f"{setting.name} = {value}"]
        return "\n".join(lines) + "\n"


def _settings_help() -> str:
    """Return the list of settings that ends the docstring of `Config`."""
    lines = ["", "    Args:"]
    for one in fields(Config):
        notes = [
            f"Default {one.default!r}" + f" [{one.metadata['unit']}]" * bool(one.metadata["unit"])
        ]
        if one.metadata["choices"] and not isinstance(one.default, bool):
            notes.append("one of " + ", ".join(map(repr, one.metadata["choices"])))
        notes.append(f"{one.metadata['stage']} stage")
        entry = f"{one.name}: {one.metadata['help']} {'; '.join(notes)}."
        lines += textwrap.wrap(
            entry, 96, initial_indent=8 * " ", subsequent_indent=12 * " ", break_on_hyphens=False
        )
    return "\n".join(lines) + "\n"


Config.__doc__ = (Config.__doc__ or "").rstrip() + "\n" + _settings_help()

FILTER_SETTINGS = tuple(f.name for f in fields(Config) if f.metadata["stage"] == "filter")

_PUBLISHED = {
    "mismatch_tail": 0.0,
    "subthreshold": False,
    "glitch_test": False,
    "glitch_pair_bonus": 0.0,
    "single_penalty": -13.0,
}
PRESETS: dict[str, dict[str, Any]] = {
    "o3": {
        "xi2": "a",
        "signal_model": "o3",
        "o3_degrees": 0.0,
        "mismatch_model": "autocorrelation",
        "remove_contamination": False,
        **_PUBLISHED,
    },
    "o4": {
        "xi2": "a",
        "signal_model": "o4",
        "mismatch_model": "autocorrelation",
        "remove_contamination": True,
        **_PUBLISHED,
    },
    "o4-plus": {
        "xi2": "ab",
        "signal_model": "o4",
        "mismatch_model": "measured",
        "remove_contamination": True,
        **_PUBLISHED,
    },
    "next": {
        "xi2": "ab",
        "signal_model": "o4",
        "mismatch_model": "measured",
        "remove_contamination": True,
        "mismatch_tail": Config.mismatch_tail,
        "subthreshold": True,
        "glitch_test": True,
        "glitch_pair_bonus": Config.glitch_pair_bonus,
        "single_penalty": -8.0,
    },
}
PRESETS["published"] = PRESETS["o4"] | {
    "glitch_prior": False,
    "template_rates": False,
    "population": "salpeter",
    "leave_out_window": 0.0,
    "removal_far": 0.0,
    "merger_rate": 0.0,
}

_BEFORE_VERSION: dict[int, dict[str, Any]] = {
    2: {"template_rates": False, "subthreshold": False, "glitch_test": False},
    3: {"merger_rate": 0.0, "mismatch_tail": 0.0},
    4: {"glitch_pair_bonus": 0.0},
}


def settings_of_version(version: int) -> dict[str, Any]:
    """Return what a configuration or run of a format version means by the settings that it lacks.

    ``leave_out_window`` and ``signal_fap`` correct wrong results, so their defaults apply to all.
    """
    return {
        k: v for first, one in _BEFORE_VERSION.items() if version < first for k, v in one.items()
    }
