"""One recording, opened once, with its plan, marks and latencies, for any number of methods."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from analysis import computing, provenance
from analysis.analysed import AnalysisResult
from analysis.cache import Cache
from analysis.methods import Method, load_method
from analysis.planned import following, plan_of
from analysis.report.words import list_text
from analysis.request import AnalysisError, Request
from analysis.settings import AnalysisSettings, ScreeningSettings
from analysis.steps import channels
from analysis.steps.conditions import condition_labels, task_conditions
from analysis.steps.epochs import Epochs
from analysis.steps.intervals import around, steady_intervals, trial_moments
from analysis.steps.signals import Signals
from rig.errors import ConfigError, RecordingError, suggest
from rig.formats import open_any
from rig.formats.readers import is_ours
from rig.recording.latency import TypedDelays, on_time
from rig.recording.marks_file import read_marks
from rig.recording.meta import Meta
from rig.recording.reader import Recording
from rig.recording.review import reviewed
from rig.recording.stimuli import stimulus_events
from rig.recording.task import task_efforts
from rig.study.identity import identity_of
from rig.study.plan import as_name
from rig.system.cores import cores_in_use, use_cores
from rig.system.progress import Progress, no_progress

if TYPE_CHECKING:
    from rig.study.plan import StudyPlan

_EVENT_WINDOW_S = (0.0, 10.0)
MethodName = str | Path | Method


class Analyzer:
    """Analyses one recording. The commands use this class too, so they give the same results.

    Close it when you have finished, or use it in a `with` statement.

    Args:
        file: A recording or a vendor's file, or a recording that is already open.
        emg: A muscle's name, a channel or a bipolar pair "CH1,CH2". A list gives several muscles.
        side: The tested arm, where the file does not say.
        event: Cut epochs around the events with this name or code, instead of the trials.
        pair: The two channels for `coherence`.
        delay: Known latencies in ms, as {"EMG1": 48} or "EMG1=48", in place of the stored ones.
        condition: Use only the trials of this condition.
        file_options: What a vendor's file does not say about itself, as for `cortirig import`.
        beside: The files of other devices that were recorded with a vendor's file.
        follow_plan: Whether settings that are not given come from the study's plan.
        jobs: How many cores to use. By default, those that the computer has.
        progress: Called as `progress(stage, fraction)` while the work runs.
    """

    def __init__(
        self,
        file: str | Path | Recording,
        *,
        emg: str | Sequence[str] | None = None,
        side: str | None = None,
        event: str | None = None,
        pair: Sequence[str] | None = None,
        delay: TypedDelays = None,
        condition: str | None = None,
        file_options: Mapping[str, Any] | None = None,
        beside: Sequence[Path] = (),
        follow_plan: bool = True,
        jobs: int | None = None,
        progress: Progress = no_progress,
    ) -> None:
        if side not in (None, "left", "right"):
            raise ConfigError(f"The side {side!r} is neither left nor right. Name the tested arm.")
        if pair is not None and (isinstance(pair, str) or len(pair) != 2):
            raise ConfigError(f"The pair {pair!r} is not two channels. Give two names.")
        if not isinstance(condition, str | None):
            raise ConfigError(
                f"The condition {condition!r} is not a name. Give one name as text, such as '10%'."
            )
        if jobs is not None and jobs < 1:
            raise ConfigError(f"--jobs {jobs} is not a valid number of cores. Give 1 or more.")
        self._given = file if isinstance(file, Recording) else None
        self.path = file.path if isinstance(file, Recording) else Path(file)
        # Some formats number their channels, so a name may come as a number.
        self.emg = (str(emg),) if isinstance(emg, str | int) else tuple(map(str, emg or ()))
        self._side, self._delay, self._condition = side, delay, condition
        self._event = None if event is None else str(event)
        self._pair = (str(pair[0]), str(pair[1])) if pair else None
        self._file_options, self._beside = dict(file_options or {}), tuple(beside)
        self._follow_plan, self._jobs, self._progress = follow_plan, jobs, progress
        self._plans: dict[str, StudyPlan | None] = {}
        self._cache, self._exits, self._is_closed = Cache(), ExitStack(), False
        # Converting a vendor's file takes long, and its fingerprint does not need that.
        self._is_converted_later = not self._given and self.path.exists() and not is_ours(self.path)
        if not self._is_converted_later:
            try:
                _ = self.recording
            except BaseException:
                self.close()
                raise

    @cached_property
    def _opened(self) -> Recording:
        if self._given:
            return self._given
        opened = open_any(
            self.path, beside=self._beside, progress=self._progress, **self._file_options
        )
        return self._exits.enter_context(opened)

    @cached_property
    def recording(self) -> Recording:
        """The recording, with its marks applied and its known latencies removed."""
        recording = on_time(reviewed(self._opened), self._delay)
        known = list(dict.fromkeys(condition_labels(recording.trials))) if self._condition else []
        # The intensities of stimuli are conditions too, which the method mep checks itself.
        if self._condition and self._condition not in known and not stimulus_events(recording):
            choices = suggest(self._condition, known) if known else "The file has no trials."
            raise ConfigError(f"There is no condition {self._condition}.", remedy=choices)
        return recording

    @property
    def conditions(self) -> list[str]:
        """The task's conditions. Trials with different targets are different conditions."""
        return task_conditions(self.recording.trials)

    def signals(self, **settings: Any) -> Signals:
        """The cleaned EEG and the working arm's EMG, to filter and cut as you choose.

        Args:
            settings: those that all methods have, such as `exclude`, `keep` or `reject_uv`.
        """
        request = self.request(ScreeningSettings.parse(settings, "Settings of the signals"))
        with self._working():
            intervals = steady_intervals(request, _EVENT_WINDOW_S)
            request.require(len(intervals), 1, "trials or events")
            has_emg = channels.declared_muscles(request)
            muscles = channels.choose_muscles(request, intervals) if has_emg else []
            try:
                eeg = channels.choose_eeg(request, intervals)
            except AnalysisError as error:
                if not muscles:
                    raise
                eeg = None
                request.warn(f"There is only EMG. {error}")
        return Signals(request, eeg, muscles)

    def epochs(
        self,
        length_s: float | None = 1.0,
        *,
        window_s: tuple[float, float] | None = None,
        reference: channels.Reference = "average",
        filter_hz: tuple[float | None, float | None] = (1.0, None),
        rectify: bool = False,
        **settings: Any,
    ) -> Epochs:
        """Cleaned epochs of EEG and EMG, without those that the methods would reject.

        Args:
            length_s: of the epochs, which are cut end to end. With None, each window is one.
            window_s: the time to use around each event, or else around each movement onset. By
                default it is the trials' holds, or 0 to 10 s after each event.
            reference: of the EEG: average, laplacian or recorded.
            filter_hz: the edges of the band that is kept. None leaves that side open.
            rectify: whether the EMG is high-passed at 10 Hz and rectified first.
            settings: as for `signals`.
        """
        if (length_s is not None and not length_s >= 0.05) or (
            window_s and window_s[0] >= window_s[1]
        ):
            raise ConfigError(
                "The epochs have no length. Give length_s or window_s of 0.05 s or more."
            )
        signals = self.signals(**settings).reference(reference)
        signals = signals.prepare_emg(rectify, 10.0 if rectify else None).filter(*filter_hz)
        intervals = None
        if window_s:
            request = signals.request
            moments = trial_moments(replace(request, rejections=[]), "onset_time")
            intervals = around(moments, window_s)
        with self._working():
            return signals.epochs(length_s, intervals)

    def compute(self, method: MethodName, /, **settings: Any) -> AnalysisResult:
        """Run one method, and write nothing.

        Args:
            method: its name, or the path of a lab's .py file.
            settings: as for `--set`. What they leave open comes from the study's plan.

        Returns:
            The result of the whole recording. If its task has several conditions, the measures
            of each are there too, from equal numbers of epochs.
        """
        method = load_method(method)
        parsed, departures = self.settings_of(method, settings)
        with self._working(), ThreadPoolExecutor(1) as beside:
            if cores_in_use() > 1:
                beside.submit(lambda: self._samples_digest)
            result = computing.compute(method, parsed, self.request)
        if departures:
            result.warnings.append(f"This departs from the study's plan: {' '.join(departures)}")
        result.provenance = self._provenance(method, parsed)
        return result

    def count_epochs(self, method: MethodName, /, **settings: Any) -> dict[str, int]:
        """Count the epochs that `compute` can use, without running the estimate.

        Args:
            method: A method's name, or the path of your own method's .py file.
            **settings: The method's settings, as for `compute`.

        Returns:
            The count of the whole recording under "", and that of each of several conditions.
        """
        method = load_method(method)
        with self._working():
            return computing.count(method, self.settings_of(method, settings)[0], self.request)

    def fingerprint(self, method: MethodName, /, **settings: Any) -> str:
        """Return the fingerprint that `compute` would store with its result.

        It changes when the samples, the marks, the settings or the code change.

        Args:
            method: A method's name, or the path of your own method's .py file.
            **settings: The method's settings, as for `compute`.
        """
        method = load_method(method)
        return self._provenance(method, self.settings_of(method, settings)[0])["fingerprint"]

    def is_current(self, result: AnalysisResult) -> bool:
        """Whether a result comes from the current samples, marks, plan and code.

        Args:
            result: A result of this recording, for example from `load_result`.
        """
        inputs = self._inputs(result.method)
        return all(result.provenance.get(key) == value for key, value in inputs.items())

    def settings_of(self, method: Method, given: Mapping[str, Any]) -> tuple[Any, list[str]]:
        """The settings that a method runs with, and how `given` departs from the study's plan.

        Args:
            method: The method, from `load_method`.
            given: Settings by name.
        """
        values, departures = following(self._plan(method.name), method, given)
        return method.parse(values), departures

    def request(self, settings: AnalysisSettings, method: Method | None = None) -> Request:
        """Return a new input for a method's `run`, or for the steps in `analysis.steps`.

        Args:
            settings: The method's settings.
            method: The method that it is for, if any.
        """
        from analysis.cleaning.stage import Cleaning

        if self._is_closed:
            raise RecordingError(
                f"The Analyzer of {self.path.name} is closed.",
                remedy="Use it inside its `with` block, or make a new one.",
            )
        if self._pair and method and method.name != "coherence":
            cause = "--pair belongs to the method coherence."
            raise ConfigError(cause, remedy=f"For {method.name}, use --emg.")
        meta = self.recording.meta
        tested: Any = self._side or meta.side
        effort = next(iter(task_efforts(meta)), None)
        working = effort.side(tested) if effort else tested
        request = Request(
            self.recording,
            settings,
            emg=self.emg,
            side=working,
            event=self._event,
            pair=self._pair,
            progress=self._progress,
            condition=self._condition,
            other_arm_works=working != tested if tested else bool(effort and effort.arm == "other"),
            cache=self._cache,
            leaves_out_stimuli=method is None or method.declaration.leaves_out_stimuli,
        )
        if self._side and meta.side and self._side != meta.side:
            request.warn(
                f"The recording's tested arm is the {meta.side}; --side made it the {tested}."
            )
        return replace(request, cleaner=Cleaning(request, self._opened))

    def close(self) -> None:
        """Close the recording, unless it was given already open. Results stay usable."""
        self._cache, self._is_closed = Cache(), True
        self._exits.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        if self._is_closed:
            return f"<Analyzer of {self.path.name}, closed>"
        meta, trials, conditions = self.recording.meta, self.recording.trials, self.conditions
        facts = [
            meta.participant and f"participant {meta.participant}",
            meta.protocol,
            f"{int(trials['valid'].sum())} valid trials" if len(trials) else "no trials",
            len(conditions) > 1 and f"conditions {list_text(conditions)}",
            self._condition and f"using only {self._condition}",
        ]
        return f"<Analyzer of {self.path.name}: {', '.join(fact for fact in facts if fact)}>"

    def _repr_html_(self) -> str:
        details = "" if self._is_closed else self.recording._repr_html_()
        return f"<p><b>{escape(repr(self)[1:-1])}</b></p>{details}"

    @contextmanager
    def _working(self) -> Iterator[None]:
        with use_cores(self._jobs):
            yield

    def _plan(self, name: str) -> StudyPlan | None:
        if self._follow_plan and name not in self._plans:
            meta = Meta() if self._is_converted_later else self.recording.meta
            self._plans[name] = plan_of(self.path, meta, (name,))
        return self._plans.get(name)

    @cached_property
    def _samples_digest(self) -> str:
        return provenance.samples_digest([self.path, *self._beside])

    def _inputs(self, name: str) -> dict[str, Any]:
        """What a result depends on, apart from what its caller chose."""
        if self._is_converted_later:
            marks = [mark for file in (self.path, *self._beside) for mark in read_marks(file)]
            person: Any = identity_of(self.path)
        else:
            marks, person = list(self.recording.eye_marks or ()), self.recording.meta
        plan = self._plan(name)
        planned = {
            as_name(table): values for table, values in (plan.analysis if plan else {}).items()
        }
        identity = ("participant", "side", "visit", "lesion_side")
        return {
            "samples": self._samples_digest,
            "marks": provenance.digest_of([mark.row for mark in marks]),
            "identity": {key: getattr(person, key) for key in identity},
            "planned": provenance.digest_of(planned.get(as_name(name))),
            "code": provenance.code_digest(),
            "versions": provenance.versions(),
        }

    def _provenance(self, method: Method, settings: AnalysisSettings) -> dict[str, Any]:
        options = (self.emg, self._side, self._event, self._pair, self._delay, self._condition)
        # A few defaults adapt to the recording, so it matters which settings were given.
        chosen = settings.model_dump(mode="json"), sorted(settings.model_fields_set)
        parts = self._inputs(method.name) | {
            "choices": provenance.digest_of([method.name, options, self._file_options, chosen]),
            "method_code": provenance.method_digest(method),
        }
        return {"fingerprint": provenance.digest_of(parts), **parts}
