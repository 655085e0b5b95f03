"""Analyse every session of a study, then answer its questions."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis.methods import Method, load_method, method_names, share_settings
from rig.errors import ConfigError, CortirigError, suggest
from rig.study.catalogue import data_folder
from rig.study.departures import NO_REASON
from rig.study.plan import StudyPlan, as_name
from rig.system.lock import exclusive
from rig.system.progress import Progress, no_progress

if TYPE_CHECKING:
    from analysis.study.design import Entry
    from analysis.study.sessions import Problem, StudyContents
    from rig.recording.latency import TypedDelays


def analyze_study(
    folder: str | Path,
    out: str | Path | None = None,
    method: str | Path | None = None,
    *,
    emg: str | Sequence[str] | None = None,
    event: str | None = None,
    pair: Sequence[str] | None = None,
    delay: TypedDelays = None,
    files: str | Sequence[str] = (),
    file_options: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    reason: str = "",
    visit: int | None = None,
    unblind: bool = False,
    split_half: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Bring the results of the study in `folder` up to date.

    Args:
        folder: the study's, with its participants table and plan.
        out: the folder for the results; by default `results` in the study's folder.
        method: only this one, by name or from a lab's .py file. It is also run on recordings
            whose protocol names none; a lab's is run on all.
        emg: the muscle, channel or bipolar pair, as for `analyze`.
        event: the events to cut epochs around, in place of the trials.
        pair: two muscles or channels, for `coherence` between them.
        delay: known latencies in ms, in place of the stored ones.
        files: only those whose path within the data folder has one of these patterns.
        file_options: what vendors' files do not say about themselves, as for `cortirig import`.
        settings: each method takes the keys that it has; "METHOD.KEY" is for that method alone.
            What they leave open comes from the study's plan.
        reason: why `settings` depart from the plan, for the report.
        visit: the visit at which groups with several are compared.
        unblind: let the results show the allocations that the plan hides.
        split_half: also analyse halves of each session, for reliability against the trials.
        jobs: how many processes to use; by default one per core.
        scheduler: the address of a Dask scheduler, to use its workers instead.
        overwrite: analyse unchanged sessions too, and replace results that are not a study's.
        progress: is called with each stage's name and the fraction of it that is done.

    Returns:
        The study's results.json, and how many analyses were `analysed` now or `unchanged`.
    """
    from analysis.planned import checked_plan
    from analysis.report.output import refuse_earlier_results
    from analysis.study.departures import recorded_departures
    from analysis.study.output import write_study
    from analysis.study.people import People
    from analysis.study.presets import preset_of
    from analysis.study.questions.declared import check_questions, method_of
    from analysis.study.results import Choices, StudyResults
    from analysis.study.sessions import survey
    from analysis.study.work import Work
    from analysis.study.workers import open_runner

    study = Path(folder).resolve()
    results = study / "results" if out is None else Path(out).resolve()
    methods = {} if method is None else {(own := load_method(method)).name: own}
    plan = checked_plan(study, own=tuple(methods)) if study.is_dir() else None
    questions = plan.questions if plan else ()
    if pair and not (methods or questions):
        methods = {"coherence": load_method("coherence")}
    only = next(iter(methods), None)
    if pair and only not in (None, "coherence"):
        raise ConfigError("--pair belongs to the method coherence.", remedy="Leave out --method.")
    asked = [] if only else [name for name in map(method_of, questions) if name in method_names()]
    asked = list(dict.fromkeys([*filter(None, asked), *["coherence"] * bool(pair)]))
    planned = [n for n in map(as_name, plan.analysis if plan else ()) if n in method_names()]
    own_files = [name for name, each in methods.items() if each.file]
    files = [files] if isinstance(files, str) else list(files)
    found = survey(study, only, files, planned, asked, bool(own_files))
    entries = _entries(found, results, [*methods] or method_names(), [*methods, *asked])
    methods = methods or {entry.method: load_method(entry.method) for entry in entries}
    if not entries:
        raise CortirigError(_nothing_to_analyse(study, only, found.problems))
    if visit is not None and all(entry.session.visit != visit for entry in entries):
        visits = sorted({entry.session.visit for entry in entries})
        raise ConfigError(f"No session is of visit {visit}. {suggest('', map(str, visits))}")
    if plan:
        check_questions(plan, People.of(found), own_files)
    found.departures = recorded_departures(study, plan)
    shares = _planned_settings(methods, settings or {}, plan, reason, unblind, found)
    unblind = unblind or any(own.get("unblind") for own in shares.values())
    for name in methods:
        if regroup := preset_of(name).regroup:
            regroup([entry for entry in entries if entry.method == name], unblind, found)
    own_folder = (results / "sessions").is_dir()  # which a study keeps up to date unasked
    refuse_earlier_results(results, overwrite or own_folder, "measures.csv", "tests.csv")
    results.mkdir(parents=True, exist_ok=True)

    options = {
        "emg": [emg] if isinstance(emg, str) else list(emg or ()),
        "event": event,
        "pair": pair,
        "delay": delay,
        "file_options": dict(file_options or {}),
    }
    by_task = [method_of(q) or "" for q in questions if {"protocol", "step"} & set(q.columns)]
    with exclusive(results / "results.json"):
        with open_runner(jobs, scheduler, results) as runner:
            work = Work(
                runner=runner,
                methods=methods,
                settings=shares,
                options=options,
                steps=[step.name for step in plan.steps] if plan else [],
                across_protocols=by_task,
                again=overwrite,
                progress=progress,
                found=found,
            )
            samples = work.analyse(entries)
            analysed = [entry for sample in samples for entry in sample.entries]
            needed = [entry for entry in analysed if not entry.is_further]
            if not (needed if any(not entry.is_further for entry in entries) else analysed):
                raise CortirigError(_nothing_to_analyse(study, only, found.problems))
            choices = Choices(visit, unblind, options | {"method": only, "files": files})
            whole = StudyResults.of(study.name, samples, methods, found, plan, choices)
            if split_half:
                whole.add_split_halves(work.halve)
        content = write_study(whole, results, progress)
    unchanged = len(work.unchanged.intersection(needed or analysed))
    return content | {"analysed": len(needed or analysed) - unchanged, "unchanged": unchanged}


def _entries(
    found: StudyContents, results: Path, known: list[str], asked: list[str]
) -> list[Entry]:
    from analysis.study.design import Entry
    from analysis.study.sessions import Problem

    entries = []
    for method in dict.fromkeys([*known, *(m for s in found.sessions for m in s.methods)]):
        for session in (s for s in found.sessions if method in (*s.methods, *s.if_suited)):
            if method in known:
                folder = results / "sessions" / re.sub(r"(?i)\.h5$", "", session.name) / method
                is_further = method not in (*session.methods, *asked)
                entries.append(Entry(session, method, folder, is_further=is_further))
            else:
                reason = f"Its protocol names an unknown analysis. {suggest(method, known)}"
                whose = session.participant, session.visit
                found.problems.append(Problem(session.name, method, reason, *whose))
    return entries


def _planned_settings(
    methods: Mapping[str, Method],
    given: Mapping[str, Any],
    plan: StudyPlan | None,
    reason: str,
    unblind: bool,
    found: StudyContents,
) -> dict[str, dict[str, Any]]:
    """Each method's settings: those that were given, then the plan's, then its preset's."""
    from analysis.planned import following
    from analysis.study.presets import preset_of
    from analysis.study.sessions import Departure

    shares = _settings_of(list(methods.values()), given)
    for name, method in methods.items():
        values, departures = following(plan, method, shares[name])
        values = preset_of(name).complete(values)
        if unblind and "unblind" in method.settings.model_fields:
            values["unblind"] = True
        shares[name] = method.parse(values).model_dump(mode="json", exclude_unset=True)
        if departures:
            text = " ".join(departures)
            found.departures.append(Departure(f"The analysis {name}", text, reason or NO_REASON))
    return shares


def _settings_of(methods: list[Method], values: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Each method's settings, validated now and not in every worker."""
    if any(key.rpartition(".")[2] == "lesion_side" for key in values):
        raise ConfigError("The lesion side is each person's own. Put it in participants.csv.")
    shares = share_settings(methods, values)
    return {
        each.name: each.parse(shares[each.name]).model_dump(mode="json", exclude_unset=True)
        for each in methods
    }


def _nothing_to_analyse(study: Path, method: str | None, problems: Sequence[Problem]) -> str:
    from rig.words import listed

    if problems:
        files: dict[str, list[str]] = {}
        for problem in problems:
            files.setdefault(problem.reason, []).append(problem.file)
        lines = [f"{listed(names)}: {reason}" for reason, names in files.items()]
        return "\n".join(["No session could be analysed.", *lines])
    return (
        f"There is no session{f' for {method}' if method else ''} in {data_folder(study)}. Record "
        "some with cortirig run, put vendors' files or a BIDS data set there, or simulate a "
        "study with cortirig cohort."
    )
