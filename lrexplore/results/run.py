"""A finished search, ranked by one configuration."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lrexplore.arguments import index
from lrexplore.arrays import Array
from lrexplore.bank.bank import Bank
from lrexplore.coincidence.candidates import Candidates
from lrexplore.config import FILTER_SETTINGS, Config
from lrexplore.display import GpsTable
from lrexplore.errors import InputError
from lrexplore.executors import executor_for
from lrexplore.io.factors import checked_factors
from lrexplore.io.files import InputFile, PathLike, is_file, protecting
from lrexplore.io.settings import read_config_for
from lrexplore.ranking.factor import Factor
from lrexplore.ranking.observation import Observation
from lrexplore.ranking.place import Place
from lrexplore.ranking.user_models import HandedBack, with_models
from lrexplore.results import events, missed, strain_details
from lrexplore.results.details import Detail
from lrexplore.results.products import Products
from lrexplore.results.ranking import RunRanking
from lrexplore.results.runfile import Stored, read_run, write_run
from lrexplore.results.strain_origin import PROVENANCE_KEY
from lrexplore.sensitivity.coverage import check_coverage
from lrexplore.sensitivity.recovery import MATCH_WINDOW
from lrexplore.sensitivity.volume import ONE_PER_YEAR, efficiency_table, far_values, volume_table
from lrexplore.simulate.injections import Injections


class Run:
    """A finished search: what filtering found, and one ranking of it.

    Get one from `search`, `open_run` or `demo_run`. Start with `events` for the candidates, and
    `sensitive_volume` for the injections. A run never changes; `rerank` returns a new one. Its
    ranking is worked out when first needed, and it can be pickled and copied.

    The attributes ``products`` and ``ranking`` serve the package itself, and may change between
    releases.
    """

    made_from: frozenset[InputFile] = frozenset()
    """The files that it was made from, which nothing that it writes may replace."""
    _opened_from: InputFile | None = None

    def __init__(self, products: Products, config: Config, factors: Sequence[Factor] = ()) -> None:
        self.products, self.ranking = products, RunRanking(products, config, factors)

    def __repr__(self) -> str:
        injections = self.injections
        return (
            f"<Run of {' '.join(self.detectors)}: {self.live_time:,.0f} s, {len(self.bank):,} "
            f"templates, {0 if injections is None else len(injections):,} injections>"
        )

    @property
    def config(self) -> Config:
        """The settings of this ranking, and those that the data were filtered with."""
        return self.ranking.config

    @property
    def factors(self) -> tuple[Factor, ...]:
        """The user's own factors in this ranking, and one for each term with handed-back models."""
        return self.ranking.factors

    @property
    def detectors(self) -> tuple[str, ...]:
        """The detectors searched."""
        return self.observation.detectors

    @property
    def bank(self) -> Bank:
        """The templates, in the order that the ``template`` column counts them."""
        return self.observation.bank

    @property
    def live_time(self) -> float:
        """Seconds in which at least one detector was searched."""
        return self.observation.live_time

    @property
    def candidates(self) -> Candidates:
        """All candidates before ranking and clustering; the ``candidate`` column counts them."""
        return self.products.store.candidates

    @property
    def injections(self) -> Injections | None:
        """The injections, if any. Pass them to `search` to filter the same ones again."""
        return self.products.campaign.injections if self.products.campaign else None

    @property
    def provenance(self) -> dict[str, Any]:
        """Versions, inputs with their digests, and the CPU seconds of each stage."""
        return {k: v for k, v in self.products.provenance.items() if k != PROVENANCE_KEY}

    @property
    def observation(self) -> Observation:
        """What filtering measured of the data and the bank: a `models.Observation`."""
        return self.products.store.observation

    def rerank(
        self,
        config: Config | PathLike | None = None,
        *,
        factors: Sequence[Factor] | None = None,
        models: Mapping[Any, Any] | None = None,
        workers: Any = 1,
        **settings: Any,
    ) -> "Run":
        """Return the same data ranked in another way, with new false-alarm rates and VT.

        Args:
            config: A `Config`; or a preset's name or a TOML file, laid over this run's settings.
            factors: Terms of one's own; see `Factor`. They take the place of all factors and
                models that this run was given, so ``factors=[]`` goes back to the built-in ones.
            models: Models to rank with, such as changed ones from `model`. The key is a term's
                name, ``(name, group)`` or ``(name, group, detector)``, with ``None`` for any. A
                model that names detectors counts for just that set; a list may hold several.
                Any object with the ``logpdf`` of the term's class in `models` will do.
            workers: A number of processes, None for all usable cores, or a Dask client or
                scheduler address. They pay for runs of a gigabyte or so, and change no result.
            **settings: Any settings of `Config` that need no new filtering. ``population`` may
                also be a `models.TemplatePrior`, or a function for its ``from_function``.

        Example:
            >>> run = lx.demo_run(progress=False)
            >>> run.rerank(mismatch_range=(0.01, 0.1)).config.mismatch_range
            (0.01, 0.1)
        """
        if factors is None:
            self.ranking.check_factors_at_hand()
        factors = checked_factors(self.factors if factors is None else factors)
        population = settings.get("population")
        is_model = callable(population) or hasattr(population, "logpdf")
        if is_model:
            del settings["population"]
        with protecting(self, config, settings) as inputs:
            if not isinstance(config, Config | None):
                config = read_config_for(config, self.config, factors)
            config = (config or self.config).replace(**settings)
        changed = [
            f"{name} from {old} to {new}"
            for name, (old, new) in self.config.differences(config).items()
            if name in FILTER_SETTINGS
        ]
        if changed:
            raise InputError(
                f"changing {' and '.join(changed)} needs the data to be filtered again; give the "
                "run to search, as lx.search(run, config=...) or `lrexplore search RUN.h5`"
            )
        if "population" in settings:  # a named population ends one that was handed back
            factors = [
                f for f in factors if not (isinstance(f, HandedBack) and f.name == "population")
            ]
        for given in (models, {"population": population} if is_model else None):
            if given is not None:
                factors = with_models(factors, given, self.observation, config)
        run = Run(self.products, config, factors)
        run.made_from = frozenset(inputs)
        if workers != 1:
            with executor_for(workers) as pool:
                run.ranking.work_out(*pool)
        return run

    def model(
        self,
        name: str,
        *,
        group: int | None = None,
        detector: str | None = None,
        template: int | None = None,
        detectors: str | Sequence[str] | None = None,
        gps: float | None = None,
    ) -> Any:
        """Return the object of `lrexplore.models` behind one term of this ranking.

        Its ``logpdf`` gives the column ``term_<name>`` of `events`, summed over the triggers and
        with a minus sign for noise. Change it with its ``replace``, and hand it to `rerank`.
        Arguments that a term does not depend on are ignored.

        Args:
            name: A term, or ``far`` for the curve from ln L to false-alarm rate.
            group: A row of `groups`. All terms need it but ``population``, ``volume``,
                ``noise_rate``, ``noise_time_phase``, ``single_penalty`` and ``glitch_pair``.
            detector: For ``signal_xi2``, ``noise_snr``, ``noise_xi2``, ``noise_template`` and
                ``glitch_test``, which judge one trigger at a time.
            template: A row of `bank`; it implies the group. ``signal_snr_time_phase`` and
                ``subthreshold`` depend on it, and take the group's median without it.
            detectors: Those that have a trigger, such as ``"H1L1"``, for the two terms of time and
                phase. By default all that operate.
            gps: The time, which decides the horizons, rates and background. By default the first
                at which the most detectors operate.

        Example:
            >>> run = lx.demo_run(progress=False)
            >>> model = run.model("signal_xi2", group=3, detector="H1")
            >>> narrow = model.replace(mismatch_range=(0.001, 0.1))
            >>> trial = run.rerank(models={("signal_xi2", 3, "H1"): narrow})
        """
        return self.ranking.model(
            name, Place(self.observation, group, detector, template, detectors, gps)
        )

    def events(self) -> pd.DataFrame:
        """Return the clustered candidates, best first, with each term of ln L.

        Returns:
            A table with these columns. D stands for each detector, and is NaN for one that has no
            trigger.

            - ``gps``: the time in the loudest detector, in GPS s.
            - ``detectors``: those that have a trigger, such as ``H1L1``.
            - ``ln_lr``: ln L, the rank.
            - ``ifar_yr``: the inverse false-alarm rate in years, counted in the inclusive
              background after louder signals have left it. Quote this one.
            - ``ifar_is_bound``: whether no noise candidate ranks higher, so that the true value
              is larger than ``ifar_yr``.
            - ``ifar_exclusive_yr``, ``ifar_exclusive_is_bound``: the same without the triggers of
              any candidate. It is too high if those were noise.
            - ``far_hz``: the inclusive rate in Hz. Where ``far_extrapolated`` says that the count
              gives only a bound, a model continues it.
            - ``fap``: the chance that noise gives so low a ``far_hz`` anywhere in this run.
            - ``is_signal``: whether that is below ``signal_fap``, and so is every louder
              coincidence's. Its triggers then left the slides.
            - ``p_astro``: the probability that it is a signal. ``p_bns``, ``p_nsbh`` and ``p_bbh``
              share it among the classes of source.
            - ``snr_net``, ``snr_D``: the network SNR, and each trigger's.
            - ``xi2_D``: the ξ² that is ranked; ``xi2_a_D``, ``xi2_b_D``, ``xi2_ab_D``: all three.
            - ``dt_D``: the trigger's time after ``gps``, in s; ``phase_D``: its phase, in rad.
            - ``mass1``, ``mass2``, ``chirp_mass``: the template's, in detector-frame solar masses.
            - ``spin1z``, ``spin2z``: its dimensionless aligned spins.
            - ``template``, ``group``, ``candidate``: rows of `bank`, `groups` and `candidates`.
            - ``ranked_detectors``: the subset of ``detectors`` that ranked best.
            - ``removed``: whether the triggers around it were taken out of the noise densities,
              and ``removal_reason`` why.
            - ``flags``: the data-quality flags at its time, and the gates within 1 s.
            - ``term_<name>``: each term of ln L; they sum to it. See `model`.
        """
        return GpsTable(self.ranking.events, copy=True)

    def planted(self) -> pd.DataFrame:
        """Return the signals of a simulation, each beside the candidate that found it.

        Returns:
            A table with ``population``, a label; ``true_gps`` at the geocentre, in s;
            ``true_mass1``, ``true_mass2`` and ``true_chirp_mass``, in detector-frame solar masses;
            ``true_distance`` in Mpc; ``true_ra``, ``true_dec`` and ``true_inclination`` in rad;
            ``rank``, the candidate's place in `events` counted from 1; and the columns of `events`.
            The last two are empty for a signal that was not found.
        """
        if self.products.planted is None:
            raise InputError("this run is not of a simulation with planted signals")
        return GpsTable(
            events.planted_table(self.products.planted, self.ranking.events, MATCH_WINDOW)
        )

    def found_missed(self, far: float = ONE_PER_YEAR, *, unsearched: bool = False) -> pd.DataFrame:
        """Return each injection in the searched time, with its best candidate.

        Args:
            far: An injection counts as found at or below this false-alarm rate, in Hz.
            unsearched: Whether to list the injections outside the searched time too.

        Returns:
            A table whose index is the row of `injections`, with these columns.

            - ``population`` and ``true_*``: as in `planted`.
            - ``weight``: the VT that it stands for, in Gpc³ yr.
            - ``optimal_snr``: in the network; NaN if LAL could not make the waveform.
            - ``ln_lr``, ``far_hz``: −∞ and ∞ if it has no candidate, or that is clustered away.
            - What was measured of the candidate, and ``term_<name>``: as in `events`.
            - ``reason``: empty if found, or else ``outside the searched time``, ``waveform not
              made``, ``gated``, ``no trigger``, ``too near a detection``, ``clustered away`` or
              ``ranked too low``. ``explanation`` says the same in a sentence, with numbers.
            - ``reason_gps``: the GPS time in s of that gate, detection or rival candidate.
            - ``reason_term``: the term of ln L that cost most, against the found injections that
              are nearest in optimal SNR and chirp mass.
        """
        campaign, recovery = self.ranking.campaign, self.ranking.recovery
        table: dict[str, Array] = events.signal_columns(campaign.injections)
        table |= {"weight": campaign.injections.weight}
        table |= {"optimal_snr": np.linalg.norm(campaign.optimal_snr, axis=1)}
        table |= {"ln_lr": recovery.ln_lr, "far_hz": recovery.far}
        has = np.flatnonzero(recovery.candidate >= 0)
        found = campaign.candidates[recovery.candidate[has]]
        measured = {
            "gps": found.gps,
            "detectors": events.detector_names(self.detectors, found.detector_set),
            **events.trigger_columns(found, self.observation, self.config),
            **events.term_columns(recovery.scores.terms(recovery.candidate[has])),
        }
        joined = pd.DataFrame(table).join(pd.DataFrame(measured, index=has))
        joined = joined.join(missed.reasons(self.products, recovery, far_values(far)[0]))
        return GpsTable(joined[recovery.searched | unsearched].rename_axis("injection"))

    def sensitive_volume(
        self, far: float | Sequence[float] = ONE_PER_YEAR, *, singles: bool = True
    ) -> pd.DataFrame:
        """Return VT in Gpc³ yr and the sensitive distance, by chirp-mass bin, at each FAR in Hz.

        Equation (42) of the paper. Singles cannot be slid, so their rate is extrapolated below
        one in the searched time. With ``singles=False`` they count as missed at such a rate.
        If the injections were drawn for only a part of the time, the figures are that part's, and
        a warning says so.

        Returns:
            A table with ``bin``; ``far_hz``; ``vt`` and its 95% interval ``vt_low`` to ``vt_high``,
            in Gpc³ yr; ``distance_mpc``, the radius of a sphere of that volume; the numbers of
            injections ``found`` and ``injected``; ``effective``, how many equal weights the found
            ones are worth; ``extrapolated``, whether the rate is beyond the time slides;
            ``singles_share``, the part of VT that rests on singles' extrapolated rates; and
            ``not_made``, how many more had no waveform. The ``injected`` ones stand in for those.
        """
        recovery = self.ranking.recovery
        table = volume_table(recovery, far, singles)
        share = check_coverage(recovery.injections, self.detectors, self.observation.epochs)
        return table.assign(distance_mpc=table["distance_mpc"] / np.cbrt(share))

    def efficiency(self, far: float = ONE_PER_YEAR) -> pd.DataFrame:
        """Return the share of sources found against distance, at a false-alarm rate in Hz.

        Returns:
            A table of up to ten shells for each chirp-mass ``bin``: their median ``distance_mpc``,
            the weighted ``efficiency`` and its 1σ ``error``, and the number ``injected``.
        """
        return efficiency_table(self.ranking.recovery, far)

    def counts(self) -> pd.DataFrame:
        """Return how many candidates reach each FAR: observed, expected, and in time slides.

        Returns:
            A table with ``far_hz``; ``ln_lr``, the rank that has this rate; ``extrapolated``,
            whether it is beyond the time slides; and the candidates ``observed`` and ``expected``
            from noise. A run with slides adds ``slides``, their count of coincidences scaled to
            the run's coincident time, and ``slides_expected``, what the stated rate predicts of it.
        """
        return self.ranking.assessment.counts()

    def groups(self) -> pd.DataFrame:
        """Return each group's size, range of chirp mass, and horizons.

        Returns:
            A table with the number of ``templates``; ``chirp_mass_min`` and ``chirp_mass_max`` in
            solar masses; and for each detector D, ``horizon_D`` in Mpc: the templates' mean, as a
            median over the epochs in which it operates.
        """
        observation = self.observation
        masses = pd.Series(self.bank.chirp_mass).groupby(observation.group)
        table = masses.agg(templates="size", chirp_mass_min="min", chirp_mass_max="max")
        for d, on in enumerate(observation.epochs.operating.T):
            median = np.median(observation.group_horizon[on, :, d], axis=0)
            table[f"horizon_{self.detectors[d]}"] = median
        return table.rename_axis("group")

    def horizons(self, template: int) -> pd.DataFrame:
        """Return the horizons in each epoch of one ``template``, a row of `bank`.

        Returns:
            A table with the epoch's ``start`` and ``end`` in GPS s, and a column for each detector
            in Mpc, which is 0 while it is off.
        """
        template = index("template", template, len(self.bank))
        epochs, horizon = self.observation.epochs, self.observation.horizon[:, :, template]
        columns = dict(zip(self.detectors, horizon.T, strict=True))
        return GpsTable({"start": epochs.start, "end": epochs.end, **columns})

    def notes(self) -> pd.DataFrame:
        """Return the time ``skipped`` and why, each data-quality ``flag``, and each ``gate``.

        Returns:
            A table with the ``detector``; ``start`` and ``end`` in GPS s; the ``kind``, one of the
            three above; and a ``label`` that gives the reason or the flag's name.
        """
        return GpsTable(self.products.notes.columns())

    def detail(self, event: int = 0, *, injection: int | None = None) -> dict[str, Detail]:
        """Return each operating detector's SNR series and strain around a candidate.

        The run file holds them for the search's best and loudest candidates. Any other is worked
        out from the strain: a simulation is made again, and files are read where they were or from
        the current folder. If the strain is gone and this ranking prefers another template than
        the one that was kept, `Detail.template` says which is shown.

        Args:
            event: A row of `events`.
            injection: A row of `found_missed`, to look at instead. One with no candidate is shown
                in the template that matches it best, at the time when it would peak without noise.
        """
        if injection is not None:
            if not 0 <= injection < (count := len(self.ranking.campaign.injections)):
                raise InputError(f"there is no injection {injection}: the run has {count}")
            candidate = self.ranking.recovery.candidate[injection]
            return strain_details.injection_details(self.products, injection, candidate)
        if not 0 <= event < len(self.ranking.events):
            raise InputError(f"there is no event {event}: the run has {len(self.ranking.events)}")
        return strain_details.event_details(
            self.products, self.ranking.events["candidate"].iloc[event]
        )

    def save(self, path: PathLike) -> None:
        """Write the run file. Of factors and handed-back models it holds only the values.

        Those are enough for its `events`, its sensitive volume and `compare`.
        A file that the run was made from is refused: its strain, bank, PSDs, injections, lists and
        settings, and the run files that it was reranked or merged from. A run that is saved to the
        file that it was opened from is already there, so that file is left as it is.
        """
        if is_file(path) and InputFile.at(path) == self._opened_from:
            return
        events, factors = self.ranking.events, self.ranking.factor_names
        stored = Stored(self.products, self.config, events, factors, self.made_from)
        if self.injections is not None and (self.factors or "recovery" in vars(self.ranking)):
            stored = stored._replace(recovery=self.ranking.recovery if factors else None)
        with protecting(self):
            write_run(path, stored)
        self.products.saved_to.add(InputFile.at(path))


def open_run(path: PathLike) -> Run:
    """Open a run file. Its events are those that were saved."""
    stored = read_run(path)
    run = Run(stored.products, stored.config)
    run.ranking.events, run.ranking.lost_factors = stored.events, stored.factors
    if stored.recovery is not None:
        run.ranking.recovery = stored.recovery
    run.made_from, run._opened_from = stored.made_from, InputFile.at(path)
    return run
