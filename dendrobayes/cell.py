"""An open cell, on which users run their own input and their own task."""

from __future__ import annotations

import threading
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn, Self

from numpy.typing import ArrayLike

from dendrobayes import commands
from dendrobayes.commands import PathLike
from dendrobayes.documenting import were_given, with_defaults, with_keywords
from dendrobayes.responses import Comparison, SteadyState, Trace
from dendrobayes.showing import Results
from dendrobayes_support import forking, stopping
from dendrobayes_support.blas import one_thread
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.notes import warnings_among

if TYPE_CHECKING:
    from dendrobayes.model import ReducedModel
    from dendrobayes.stimuli import Stimulus
    from morphologies.opening import CellLike
    from validation.report.contents import Contents
    from validation.study.own_estimate import OwnTaskResults
    from validation.study.own_input import TimeCourses
    from validation.study.study import Study

Texts = str | Sequence[str]


class NotPicklableError(DendrobayesError, TypeError):
    """Python's own error for it is a TypeError."""


class _Turns:
    """A cell's levels and audits serve one call at a time."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._was_forked_in_a_call = False
        forking.tell_child(self)

    def after_fork(self) -> None:
        self._was_forked_in_a_call = self._lock.locked()

    @contextmanager
    def taken(self) -> Iterator[None]:
        if self._was_forked_in_a_call:
            raise DendrobayesError(
                "This process was forked while another thread was using the Cell. Open a new Cell in this process."
            )
        with self._lock, stopping.together():
            yield


class Cell:
    """One cell with its synaptic sites, which takes the same input at every level of detail.

    The levels are `theory`, the posterior's one equation; `reduced`, a few fitted compartments; `passive`, the full
    morphology with its channels frozen at rest; and `active`, the full cell. `reduced-active` is a reduction with
    channels, which takes up to a minute to fit. NEURON runs in other processes, which keep the cell until it is closed.
    """

    @with_keywords
    @one_thread()
    def __init__(
        self,
        cell: CellLike | ReducedModel,
        *,
        scale: float | None = None,
        biophysics: PathLike | None = None,
        allen_axon: str | None = None,
        mechanisms: PathLike | None = None,
        arguments: Sequence[str] | None = None,
        celsius: float | None = None,
        load: PathLike | Sequence[PathLike] | None = None,
        then: Texts | None = None,
        labels: Texts | Mapping[str, str] | None = None,
        section_names: str | None = None,
        soma: str | None = None,
        keep: Texts | None = None,
        time_limit_s: float | None = None,
        block: Texts | None = None,
        changes: Texts | None = None,
        spines: float | None = None,
        excitatory_mV: float | None = None,
        inhibitory_mV: float | None = None,
        spike_threshold_mV: float | None = None,
        distance_um: float | None = None,
        site_draw: int | None = None,
        reach_um: float | None = None,
        region: str | None = None,
        sites: Sequence[str] | None = None,
        sites_file: PathLike | None = None,
        prior: str | None = None,
        prior_distance_um: float | None = None,
        refine: bool | None = None,
        layout: str | None = None,
        seed: int | None = None,
        engine: str | None = None,
        max_simulated: int | None = None,
        budget: float | None = None,
        spread_um: float | None = None,
        nmda_ratio: float | None = None,
    ) -> None:
        """Build the cell, bring it to rest and place its sites. Use it in a `with` block, or call `close`.

        Args:
            cell: A built-in cell's name, a file, a function that builds a cell, a NEURON section or a reduced model.
        """
        given = were_given(locals())
        source = commands.source_of(cell)
        from dendrobayes.as_opened import AsOpened, with_absolute_paths
        from validation.study.routing import Router

        keywords = with_absolute_paths(given)
        with stopping.together(), ExitStack() as stack:
            study = stack.enter_context(commands.study(source, **keywords))
            self._as_opened = AsOpened(source, keywords, study)
            self._router = Router(study)
            stack.callback(self._router.close)
            self._stack = stack.pop_all()
        self._open_study: Study | None = study
        self._turns = _Turns()
        self._warnings: list[str] = []
        self._name = study.neuron.name

    @property
    def _study(self) -> Study:
        if self._open_study is None:
            raise DendrobayesError(f"{self._name} is closed. Use it inside its `with` block.")
        return self._open_study

    @property
    def name(self) -> str:
        """With any change that was made to it."""
        return self._name

    @property
    def sites(self) -> list[dict[str, Any]]:
        """Each site's `section`, `x`, `region`, `distance_um`, `role` and `compartment`, along the site axis."""
        return self._study.neuron.sites

    @property
    def rest_mV(self) -> float:
        """The soma's resting potential."""
        return self._study.rest_mV

    @property
    def rest_conductance_nS(self) -> float:
        """The input conductance at rest, with the channels frozen."""
        return self._study.rest_nS

    @property
    def reversals(self) -> dict[str, float]:
        """The synapses' reversal potentials, as `excitatory_mV` and `inhibitory_mV`."""
        return dict(vars(self._study.circuit.reversals))

    @property
    def levels(self) -> tuple[str, ...]:
        """Those that `compare` runs, from the simplest to the most detailed."""
        return self._study.available

    @property
    def notes(self) -> list[str]:
        """Every repair, change and doubt, after any warnings of the latest `run` or `compare`."""
        return list(dict.fromkeys([*self._warnings, *self._study.notes]))

    @one_thread()
    @with_defaults
    def steady(
        self, excitatory_nS: ArrayLike, inhibitory_nS: ArrayLike = 0.0, *, level: str | None = None
    ) -> SteadyState:
        """Where the soma settles under constant conductances.

        The two full levels are solved directly, and NEURON reruns a sample. Trials near spiking are simulated.

        Args:
            excitatory_nS: Conductances in nS, as [..., site]. Any axes before the last are trials, and one number
                stands for every site.
            inhibitory_nS: The same for inhibition. Default: 0.
            level: The level to run. Default: the most detailed, which is `active` for a detailed cell.
        """
        from validation.study import own_input

        with self._turns.taken():
            found, notes = own_input.steady(self._study, level, excitatory_nS, inhibitory_nS)
        return SteadyState(found.mean_mV, found.conductance_nS, found.spiked, tuple(notes))

    @one_thread()
    @with_defaults
    def run(
        self,
        stimulus: Stimulus | Sequence[Stimulus],
        duration_ms: float | None = None,
        *,
        level: str | None = None,
        dt_ms: float = 0.025,
        record_sites: bool = False,
        record: Texts = (),
    ) -> Trace:
        """The potential over time. Every trial starts from rest.

        Several trials of a detailed cell run in the compiled engine, and NEURON reruns a sample.

        Args:
            stimulus: `Conductances`, `SpikeTrains`, a `Current`, what `Synapses.firing` gives, or a sum of them; or a
                list with one for each trial.
            duration_ms: How long to run, in ms. Default: until 50 ms after the last input.
            level: The level to run. Default: the most detailed, which is `active` for a detailed cell.
            dt_ms: The time step in ms. Default: 0.025.
            record_sites: Whether to keep the sites' potentials too. Default: no.
            record: Variables of any segments to keep, by their names in NEURON, such as "apic[36](0.5).cai".
                Default: none.
        """
        from validation.study import own_input

        levels = [own_input.chosen_level(self._study, level)]
        trials = _trials(stimulus)
        with self._turns.taken():
            found = own_input.time_courses(
                self._router, trials, levels, duration_ms, dt_ms, record_sites, record, with_posterior=False
            )
        return Trace(self._warned_of(found), levels[0])

    @one_thread()
    @with_defaults
    def compare(
        self,
        stimulus: Stimulus | Sequence[Stimulus],
        duration_ms: float | None = None,
        *,
        levels: Sequence[str] | None = None,
        dt_ms: float = 0.025,
        record_sites: bool = False,
        record: Texts = (),
    ) -> Comparison:
        """The same input at every level, beside the posterior that it stands for at each moment.

        Args:
            stimulus: `Conductances`, `SpikeTrains`, a `Current`, what `Synapses.firing` gives, or a sum of them; or a
                list with one for each trial.
            duration_ms: How long to run, in ms. Default: until 50 ms after the last input.
            levels: The levels to run. Default: all of `levels`.
            dt_ms: The time step in ms. Default: 0.025.
            record_sites: Whether to keep the sites' potentials too. Default: no.
            record: Variables of any segments to keep, by their names in NEURON, such as "apic[36](0.5).cai".
                Default: none.
        """
        from validation.study import own_input

        available = self.levels  # A closed cell refuses here.
        chosen = [levels] if isinstance(levels, str) else levels or available
        with self._turns.taken():
            found = own_input.time_courses(
                self._router, _trials(stimulus), chosen, duration_ms, dt_ms, record_sites, record
            )
        return Comparison(self._warned_of(found))

    def _warned_of(self, found: TimeCourses) -> TimeCourses:
        self._warnings = warnings_among(found.notes)
        for warning in self._warnings:
            commands.log.warning(warning)
        return found

    @one_thread()
    @with_keywords
    def estimate(
        self,
        rates: ArrayLike,
        targets: ArrayLike,
        *,
        groups: Sequence[Hashable] | ArrayLike | None = None,
        places: Mapping[Hashable, str] | None = None,
        ideal: ArrayLike | None = None,
        held_out: float | ArrayLike = 0.3,
        level: str | None = None,
        target_sd_mV: float | None = None,
        max_load: float | None = None,
        inhibition: str | None = None,
        objective: str | None = None,
    ) -> Results:
        """Fit synaptic weights so that the soma estimates your targets, and score it beside five controls.

        All are fitted on the same training trials, and scored on trials that no fit saw.

        Args:
            rates: Each input's rate or spike count, as [trial, input], in any unit. None may be negative.
            targets: What is to be estimated, as [trial], in any unit.
            groups: A label for each input, such as its modality. Each group gets sites of its own. Default: every
                input goes to every site.
            places: A place by group, as in `{"prior": "tuft"}`: basal, obliques, trunk:UM, tuft or apical. An apical
                place adds sites after the cell's own, and makes the error the usual objective. Default: a group whose
                label is an apical place goes there, and the others share out the cell's sites.
            ideal: An ideal observer's answers, as [trial], in the targets' unit. They add an `efficiency` to every
                score. Default: none.
            held_out: The share of trials to test on, drawn with the cell's seed; or True for each of them, as [trial].
                Default: 0.3.
            level: The level to score. Default: the most detailed, which is `active` for a detailed cell.
            target_sd_mV: How many mV stand for the targets' standard deviation. Default: 2, or less for a cell that
                rests near threshold.
        """
        from reduced_model.tasks.own_trials import OwnTask
        from reduced_model.tasks.shared.constraints import ConstraintOptions
        from validation.study import own_estimate

        options = ConstraintOptions.parse(were_given(locals()))
        task = OwnTask.checked(rates, targets, groups, ideal, held_out, self._study.options.seed)
        source = self._as_opened.kept_source()
        with self._turns.taken():
            results = own_estimate.estimate(self._study, source, task, level, target_sd_mV, places, options)
        return Results._of(results, partial(_of_own_task, results))

    def close(self) -> None:
        """End the processes that hold the cell."""
        self._open_study = None
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __copy__(self) -> Self:
        return self

    def __reduce__(self) -> NoReturn:
        raise NotPicklableError(
            "A Cell holds running processes, so it cannot be pickled or copied. Open a Cell in each process that "
            "needs one: give that process the cell's name or path, and its keywords."
        )

    def __repr__(self) -> str:
        if self._open_study is None:
            return f"<dendrobayes.Cell {self._name}, closed>"
        return f"<dendrobayes.Cell {self._name}: {self._study.circuit.sites} sites, rest {self.rest_mV:.1f} mV>"


def _of_own_task(results: OwnTaskResults) -> Contents:
    from validation.report import contents

    return contents.of_own_task(results)


def _trials(stimulus: Stimulus | Sequence[Stimulus]) -> list[Stimulus]:
    from dendrobayes.stimuli import Stimulus

    trials = list(stimulus) if isinstance(stimulus, list | tuple) else [stimulus]
    if not trials or not all(isinstance(each, Stimulus) for each in trials):
        raise DendrobayesError(
            "A stimulus is a Conductances, a SpikeTrains, a Current, what Synapses.firing gives, or a sum of them. "
            "Trials are a list of those. "
            "Give an array [time, site] as Conductances(excitatory_nS, inhibitory_nS, dt_ms=...)."
        )
    return trials  # type: ignore[return-value]
