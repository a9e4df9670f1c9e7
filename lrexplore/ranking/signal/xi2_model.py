"""P(ξ² | ρ, signal), one model per group and detector: equation ``chisq_signal`` of the paper."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lrexplore.arguments import (
    Model,
    Seed,
    broadcast,
    generator,
    number,
    numbers,
    positive,
    sample_size,
    settings_or_default,
)
from lrexplore.arrays import Array
from lrexplore.bank.bank import Bank
from lrexplore.conditioning.spectrum import Whitener
from lrexplore.config import Config
from lrexplore.detectors.curves import NoiseCurve
from lrexplore.errors import InputError
from lrexplore.ranking.observation import typical_correlations
from lrexplore.ranking.signal import xi2_density, xi2_o3
from lrexplore.ranking.signal.group_moments import (
    coarse_correlations,
    pair_matches,
    template_moments,
    typical_spectrum,
)
from lrexplore.ranking.signal.groups import groups_of, psd_on_grid
from lrexplore.ranking.signal.moments import MISMATCH_MODELS, VARIANTS


def ranked_kind(config: Config) -> str:
    """Return the ξ² that the densities describe. With ``none`` it is ξ²_a, left out of ln L."""
    return "a" if config.xi2 == "none" else config.xi2


def variant_of(config: Config) -> str:
    """Return which of `moments.VARIANTS` the settings choose."""
    independent = config.xi2 == "ab" and not config.joint_covariance
    return "ab-independent" if independent else ranked_kind(config)


def chosen_moments(moments: Array, config: Config) -> Array:
    """Return the (v₀, m₁, v₁) that the settings choose, of [..., variant, mismatch model, 3]."""
    variant = VARIANTS.index(variant_of(config))
    return moments[..., variant, MISMATCH_MODELS.index(config.mismatch_model), :]


@dataclass(frozen=True)
class Xi2Moments:
    """The mean and variance of a signal's ξ² in Gaussian noise, at any SNR and mismatch.

    With Σ the covariance of the residual, N = 2 Tr Σ, and μ the residual's mean at kρ = 1:

    Attributes:
        noise_variance: 4 Tr Σ² / N², the variance for a perfect template.
        mean_slope: μ†μ / N, the growth of the mean with (kρ)².
        variance_slope: 4 μ†Σμ / N², the growth of the variance with (kρ)².

    Example:
        A perfect template leaves only noise, however loud the signal.

        >>> curve = lx.read_noise_curve("aLIGOZeroDetHighPower")
        >>> moments = lx.models.Xi2Moments.from_templates(lx.Bank(30, 30), curve)
        >>> float(moments.mean(50, 0)), round(float(moments.variance(50, 0)), 3)
        (1.0, 0.043)
    """

    noise_variance: float
    mean_slope: float
    variance_slope: float

    def __post_init__(self) -> None:
        for name in ("noise_variance", "mean_slope", "variance_slope"):
            value = number(name, getattr(self, name), 0.0, above=name != "variance_slope")
            object.__setattr__(self, name, value)

    @classmethod
    def _from_array(cls, moments: Array) -> Self:
        """Return the moments that a run stores as (v₀, m₁, v₁)."""
        return cls(*np.maximum(moments, [1e-12, 1e-12, 0]))

    @classmethod
    def from_templates(
        cls, bank: Bank, curve: NoiseCurve, *, config: Config | None = None, **settings: Any
    ) -> "Xi2Moments":
        """Return the medians over all templates. The arguments are `SignalXi2.from_templates`'s."""
        config = _settings(config, settings).replace(signal_model="o4")
        return SignalXi2.from_templates(bank, curve, config=config).moments

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array([self.noise_variance, self.mean_slope, self.variance_slope], dtype)

    def mean(self, snr: ArrayLike, mismatch: ArrayLike) -> Array:
        """Return ⟨ξ²⟩ at SNR ρ and mismatch factor k: equation ``xi_mean_R`` of the paper."""
        return 1 + self.mean_slope * _unabsorbed(snr, mismatch)

    def variance(self, snr: ArrayLike, mismatch: ArrayLike) -> Array:
        """Return Var ξ² at SNR ρ and mismatch factor k: equation ``xi_var_R`` of the paper."""
        return self.noise_variance + self.variance_slope * _unabsorbed(snr, mismatch)


def _unabsorbed(snr: ArrayLike, mismatch: ArrayLike) -> Array:
    """Return (kρ)², the squared SNR that the template leaves in the residual."""
    rho, k = broadcast(snr=numbers("snr", snr, 0), mismatch=numbers("mismatch", mismatch, 0))
    return (k * rho) ** 2


def _settings(config: Config | None, settings: dict[str, Any]) -> Config:
    return settings_or_default(Config.preset("o4") if config is None else config).replace(
        **settings
    )


@dataclass(frozen=True, eq=False)
class SignalXi2(Model):
    """P(ξ² | ρ, signal) in one detector for one group of templates, averaged over mismatch.

    Attributes:
        moments: The group's `Xi2Moments`.
        mismatch_range: The mismatch factor k is uniform between these two values.
        signal_model: ``o4``, one χ² with those moments (equations ``n_eff`` and ``bias`` of the
            paper); ``exact``, the generalised χ² (``Usq``); or ``o3``, GstLAL's earlier form.
        bandwidth: The group's smallest σ_f in Hz, which sets the degrees of freedom of ``o3``.
        o3_degrees: If not 0, ``o3`` is a plain noncentral χ² of so many degrees, unsmoothed.
        spectrum: The eigenvalues that ``exact`` needs; `from_templates` works them out.

    Example:
        >>> curve = lx.read_noise_curve("aLIGOZeroDetHighPower")
        >>> model = lx.models.SignalXi2.from_templates(lx.Bank(30, 30), curve, xi2="a")
        >>> model.pdf(xi2=[1.0, 2.0], snr=10).round(2)
        array([1.8, 0. ])
        >>> model.sample(snr=10, size=1000, seed=0).shape
        (1000,)
    """

    term = "signal_xi2"

    moments: Xi2Moments
    mismatch_range: tuple[float, float] = (0.001, 0.3)
    signal_model: str = "o4"
    bandwidth: float | None = None
    o3_degrees: float = 0.0
    spectrum: Array | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        names = "mismatch_range", "signal_model", "o3_degrees"
        checked = Config(**{name: getattr(self, name) for name in names})
        for name in names:
            object.__setattr__(self, name, getattr(checked, name))
        if not isinstance(self.moments, Xi2Moments):
            raise InputError(f"moments must be Xi2Moments, not {type(self.moments).__name__}")
        if self.signal_model == "o3" and not self.o3_degrees:
            number("the bandwidth of the o3 model", self.bandwidth, 0.0, above=True)
        if self.signal_model == "exact" and self.spectrum is None:
            raise InputError(
                "the exact model needs a spectrum; pass signal_model='exact' to from_templates, "
                "or rerank the run with it first"
            )

    @classmethod
    def _from_config(
        cls, config: Config, moments: Array, bandwidth: float, spectrum: Array | None
    ) -> Self:
        """Return the model that ``config`` chooses for what was measured of a group."""
        return cls(
            Xi2Moments._from_array(moments),
            config.mismatch_range,
            config.signal_model,
            float(bandwidth),
            config.o3_degrees,
            spectrum,
        )

    @classmethod
    def from_templates(
        cls, bank: Bank, curve: NoiseCurve, *, config: Config | None = None, **settings: Any
    ) -> Self:
        """Return the model for some templates in a given noise.

        Args:
            bank: The templates. The moments are medians over all of them. If the search would cut
                them into several groups, each one's ξ²_b sums over its own group.
            curve: The detector's noise.
            config: The settings; by default the ``o4`` preset, which is the paper's model.
            **settings: Changes to them. Those that matter are ``xi2``, ``signal_model``,
                ``mismatch_range``, ``mismatch_model``, ``joint_covariance``, ``o3_degrees``,
                ``autocorrelation_length``, ``group_size``, ``f_low`` and ``approximant``.
        """
        config = _settings(config, settings)
        each, bandwidth = [], np.inf
        psd = psd_on_grid(curve, config)
        whitener = Whitener.from_psd(psd, config.sample_rate, config.f_low)
        for _, members in groups_of(bank, config):
            (group,) = coarse_correlations(members, [whitener])
            each.append(chosen_moments(template_moments(group, pair_matches(group)), config))
            bandwidth = min(bandwidth, group.frequency_moments[:, 1].min())
        medians, spectrum = np.median(np.concatenate(each), axis=0), None
        if config.signal_model == "exact":
            choice = medians, variant_of(config), config.mismatch_model
            fine = (typical_correlations(one, psd, config) for _, one in groups_of(bank, config))
            spectra = (typical_spectrum(one, *choice) for one in fine)
            spectrum = min(spectra, key=lambda pair: pair[0])[1]
        return cls._from_config(config, medians, bandwidth, spectrum)

    def logpdf(self, xi2: ArrayLike, snr: ArrayLike) -> Array:
        """Return ln P(ξ² | ρ, signal) per unit ξ², for arrays that broadcast together."""
        values, rho = broadcast(xi2=numbers("xi2", xi2, 0), snr=positive("snr", snr))
        points = rho, np.where(values > 0, values, 1.0), self.mismatch_range
        if self.signal_model == "o4":
            result = xi2_density.two_moment(np.asarray(self.moments), *points)
        elif self.signal_model == "exact":
            result = xi2_density.generalised(np.asarray(self.spectrum), *points)
        elif self.o3_degrees:
            result = xi2_density.fixed_form(self.o3_degrees, *points)
        else:
            result = xi2_o3.smoothed_form(xi2_o3.degrees_for(self.bandwidth or 0), *points)
        return np.where(values > 0, result, -np.inf)[()]

    def pdf(self, xi2: ArrayLike, snr: ArrayLike) -> Array:
        """Return P(ξ² | ρ, signal) per unit ξ², for arrays that broadcast together."""
        return np.exp(self.logpdf(xi2, snr))

    def sample(self, snr: ArrayLike, size: int | None = None, seed: Seed = None) -> Array:
        """Draw one ξ² for each ``snr``, or ``size`` of them at a single one."""
        rho, rng = positive("snr", snr), generator(seed)
        if size is not None:
            rho = broadcast(snr=rho, size=np.empty(sample_size(size)))[0]
        mismatch = rng.uniform(*self.mismatch_range, rho.shape)
        if self.signal_model == "o4":
            mean, variance = self.moments.mean(rho, mismatch), self.moments.variance(rho, mismatch)
            return np.asarray(rng.gamma(mean**2 / variance, variance / mean))[()]
        if self.signal_model == "exact":
            lines = [
                value * rng.noncentral_chisquare(2 * count, power * (mismatch * rho) ** 2 / value)
                for value, count, power in np.transpose(np.asarray(self.spectrum))
            ]
            return np.sum(lines, axis=0)
        if self.o3_degrees:
            draws = rng.noncentral_chisquare(self.o3_degrees, mismatch * rho**2)
            return np.asarray(draws / self.o3_degrees)[()]
        degrees = xi2_o3.degrees_for(self.bandwidth or 0)
        return xi2_o3.draw_smoothed(degrees, rho, self.mismatch_range, rng)[()]
