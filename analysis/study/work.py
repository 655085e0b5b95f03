"""Bring every session's results up to date, at equal numbers of epochs, and read them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from analysis.analysed import AnalysisResult, load_result
from analysis.declaration import Declaration
from analysis.methods import Method
from analysis.study.design import Entry, Key, Sample, choose_entries, form_samples
from analysis.study.jobs import JobOutcome, SessionJob, code_of, earlier_outcome
from analysis.study.presets import preset_of
from analysis.study.questions.cautions import read_nuisances
from analysis.study.questions.selection import without_side
from analysis.study.sessions import Problem, StudyContents
from analysis.study.workers import Runner
from rig.system.progress import Progress
from rig.words import listed


@dataclass(kw_only=True)
class Work:
    runner: Runner
    methods: Mapping[str, Method]
    settings: Mapping[str, dict[str, Any]]
    """By method."""
    options: dict[str, Any]
    """Keyword arguments of `Analyzer`, for every session."""
    steps: Sequence[str]
    """The plan's, in its order."""
    across_protocols: Collection[str]
    """The methods whose protocols are compared with each other, and so share one count."""
    again: bool
    progress: Progress
    found: StudyContents
    unchanged: set[Entry] = field(default_factory=set, init=False)
    _jobs: dict[Entry, SessionJob] = field(default_factory=dict, init=False)

    def analyse(self, entries: Sequence[Entry]) -> list[Sample]:
        """In two passes: the common count is known only once every session has been cleaned."""
        codes = {name: code_of(method) for name, method in self.methods.items()}
        counting = {entry: self._counting(entry, codes[entry.method]) for entry in entries}
        counted = self._run(counting, "Counting usable epochs")
        for entry, outcome in counted.items():
            entry.available = outcome.found.get("", 0)
            entry.available_by_condition = {name: n for name, n in outcome.found.items() if name}
        samples = form_samples(list(counted))
        for sample in samples:
            sample.settings = self.settings[sample.method]
            if key := self._count_setting(sample):
                choose_entries(sample, sample.settings.get(key), self.steps)
        for sample in samples:
            settings = self._equalised(sample, samples)
            for entry in sample.entries:
                self._jobs[entry] = replace(
                    counting[entry],
                    task="analysed",
                    settings=counting[entry].settings | settings,
                    fingerprint=counted[entry].fingerprint,
                )
        analysed = self._run(self._jobs, "Analysing sessions")
        for sample in samples:
            sample.entries = [entry for entry in sample.entries if entry in analysed]
            for entry in sample.entries:
                read_result(
                    entry, load_result(entry.folder), self.methods[entry.method].declaration
                )
            if not self._count_setting(sample):
                choose_entries(sample, None, self.steps, equalise=False)
        return [sample for sample in samples if sample.entries]

    def halve(self, entries: Sequence[Entry]) -> dict[Entry, dict[str, Any]]:
        """What `analyse_halves` finds in each of these, which `analyse` has been given."""
        jobs = {}
        for entry in entries:
            job = self._jobs[entry]
            counts = (self.methods[entry.method].declaration.count_setting, "epochs_per_condition")
            settings = {key: value for key, value in job.settings.items() if key not in counts}
            jobs[entry] = replace(job, task="halved", settings=settings)
        return {entry: each.found for entry, each in self._run(jobs, "Analysing halves").items()}

    def _count_setting(self, sample: Sample) -> str | None:
        """None if the method has none, or if it was set to none in order to use every epoch."""
        key = self.methods[sample.method].declaration.count_setting
        return None if key in sample.settings and sample.settings[key] is None else key

    def _equalised(self, sample: Sample, samples: Sequence[Sample]) -> dict[str, Any]:
        if sample.method in self.across_protocols:
            counts = [each.equal_count for each in samples if each.method == sample.method]
            sample.equal_count = min(filter(None, counts), default=None)
        if not ((key := self._count_setting(sample)) and sample.equal_count):
            return {}
        settings = {key: sample.equal_count}
        if sample.condition_count:
            sample.condition_count = sample.settings.get("epochs_per_condition") or min(
                sample.condition_count, sample.equal_count
            )
            settings["epochs_per_condition"] = sample.condition_count
        return settings

    def _counting(self, entry: Entry, code: str) -> SessionJob:
        session, method = entry.session, self.methods[entry.method]
        options = self.options | {"side": session.tested_side, "beside": session.beside}
        options["emg"] = list(session.emg) or options["emg"]
        options["pair"] = options["pair"] if entry.method == "coherence" else None
        return SessionJob(
            task="counted",
            file=session.path,
            folder=entry.folder,
            method=method.address,
            code=code,
            options=options,
            settings=self.settings[entry.method] | {"lesion_side": session.lesion_side},
            source={"participant": session.participant, "visit": session.visit},
            only_if_suited=entry.method in session.if_suited,
            again=self.again,
        )

    def _run(self, jobs: Mapping[Entry, SessionJob], stage: str) -> dict[Entry, JobOutcome]:
        """The outcome of each job that worked. The others become problems, or warnings."""
        outcomes: dict[Entry, JobOutcome] = {}
        for entry, job in jobs.items():
            if job.task != "counted" and (outcome := earlier_outcome(job, job.key)):
                outcomes[entry] = outcome
                self.unchanged |= {entry} if job.task == "analysed" else set()
        waiting = [entry for entry in jobs if entry not in outcomes]
        self.progress(stage, 0.0)
        finished = self.runner([jobs[entry] for entry in waiting])
        for done, (position, outcome) in enumerate(finished, start=1):
            outcomes[waiting[position]] = outcome
            self.progress(stage, done / len(waiting))
        failures: dict[tuple[str, str], list[str]] = {}
        for entry in jobs:
            session, error = entry.session, outcomes[entry].error
            if error and (entry.is_further or jobs[entry].task == "halved"):
                failures.setdefault((entry.method, error), []).append(session.name)
            elif error:
                whose = session.participant, session.visit
                self.found.problems.append(Problem(session.name, entry.method, error, *whose))
        for (method, error), names in failures.items():
            what = "halves of " * any(job.task == "halved" for job in jobs.values())
            self.found.warnings.append(f"{method} was not run on {what}{listed(names)}. {error}")
        return {e: outcomes[e] for e in jobs if outcomes[e].is_suited and not outcomes[e].error}


def read_result(entry: Entry, result: AnalysisResult, declaration: Declaration) -> None:
    """Fill in an entry from its session's result."""
    one_muscle = preset_of(entry.method).one_muscle
    for measure in result.measured:
        muscle, condition = "" if one_muscle else measure.muscle, measure.condition
        key = Key(measure.name, measure.region, muscle, "" if measure.is_whole else condition)
        entry.measures[key] = measure
    entry.curves = [replace(one, muscle="") if one_muscle else one for one in result.curves]
    entry.epochs = int(result.epochs_used)
    entry.available = entry.available or entry.epochs
    entry.facts = {"protocol": entry.session.protocol}
    entry.facts |= {name: result.values.get(name) for name in declaration.alike}
    if one_muscle:
        entry.facts["muscle"] = next(
            (without_side(m.muscle) for m in result.measured if m.muscle), None
        )
    entry.significant, entry.warnings = result.significant, result.warnings
    words = result.words
    entry.plain_warnings = words.warnings + words.not_measured
    entry.cautions = [caution.kind for caution in result.cautions]
    entry.nuisances = read_nuisances(result.values)
    entry.methods_text, entry.settings = result.methods, result.settings
    entry.provenance = result.provenance
