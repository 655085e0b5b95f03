"""From a recording of `neurofeedback` to its report."""

from __future__ import annotations

from typing import Any

from analysis.feedback import confounds, present
from analysis.feedback.confounds import NUISANCES, Association, Derivation
from analysis.feedback.declaration import METHOD, Settings
from analysis.feedback.success import Success, visits
from analysis.report.words import list_text
from analysis.request import AnalysisError, Request
from analysis.result import MethodResult
from analysis.steps.intervals import valid_trials
from rig.protocol.features.calibration import FeedbackCalibration
from rig.protocol.features.kinds import feature_from_json
from rig.recording.entries import FeatureSet
from rig.recording.log import SessionLog

__all__ = ["METHOD", "Settings", "run"]

_REVEALING = ["shown", "reward", "ttl"]


def run(request: Request[Settings]) -> MethodResult:
    recording, meta = request.recording, request.recording.meta
    if meta.protocol != "neurofeedback" or not meta.result or not len(recording.feedback):
        raise AnalysisError(
            f"{recording.path.name} holds no trial of neurofeedback with feedback.",
            remedy="Use this method on a session that got past its calibration.",
        )
    attempts = [trial["attempt"] for trial in valid_trials(request, ["feedback"])]
    success = Success.of(recording, attempts)
    request.require(len(success.trials), 1, "trials", "Resume the session to finish a trial.")
    for trial in success.trials.drop(success.judged.index).to_dict("records"):
        request.reject("trial", f"trial {trial['trial']}", "has too few usable updates")
    request.epochs_chosen(len(success.judged))
    changes = SessionLog.of(recording).entries(FeatureSet)
    feature = feature_from_json(
        next(c.feature for c in reversed(changes) if c.feature and c.name == "brain")
    )
    session = present.Training(
        meta,
        FeedbackCalibration(**meta.result),
        feature,
        success,
        is_hidden="sham" in meta.hidden_settings and not request.settings.unblind,
        answers=recording.responses[recording.responses["question"] != ""],
    )
    updates, associations = _confounds(request, session)
    p_value = success.p_value
    significant = None if p_value is None else p_value <= request.settings.alpha
    blocks, sessions = success.blocks(), visits(recording, success)
    return MethodResult(
        title=METHOD.title,
        verdict=present.verdict(session, significant),
        significant=significant,
        epochs_used=len(success.judged),
        values=_values(request, session, associations),
        methods=present.methods(session),
        summary=present.summary(session, blocks, sessions, associations, request.settings.alpha),
        tables={
            "trials": success.trials,
            "blocks": blocks,
            "visits": sessions,
            "updates": updates.drop(columns=_REVEALING * session.is_hidden),
            "cred_nf": present.checklist(session),
        },
        plots=present.plots(session, blocks, sessions, updates),
        detectable=success.detectable(request.settings.alpha),
    )


def _confounds(
    request: Request[Settings], session: present.Training
) -> tuple[Any, dict[str, Association | None]]:
    eeg, window_s = Derivation(request, session.chosen.weights), session.feature.window_s
    updates = confounds.with_nuisances(session.success.updates, eeg, window_s)
    found = {name: confounds.association(updates, name, request.rng()) for name in NUISANCES}
    alpha = request.settings.alpha
    for name, one in found.items():
        if one and one.is_notable(alpha):
            request.caution(
                "shared-amplitude" if name == "muscle" else "transient",
                f"The measured value {'rises' if one.rho > 0 else 'falls'} with {NUISANCES[name]} "
                f"(ρ = {one.rho:.2f}), which may explain a part of it.",
            )
    cue_times = request.recording.trials.set_index("attempt")["cue_time"]
    if session.is_erd and (
        factor := confounds.tenser_at_rest(updates, cue_times, eeg, window_s, alpha)
    ):
        request.caution(
            "transient",
            f"Jaw, face or neck muscles were {factor:.1f} times as active in rest as in the "
            "task, which can be mistaken for ERD.",
        )
    return updates, found


def _values(
    request: Request[Settings], session: present.Training, found: dict[str, Association | None]
) -> dict[str, Any]:
    success, chosen, hidden = session.success, session.chosen, session.is_hidden
    overall, trend, updates = success.overall(), success.trend(), success.updates
    if success.p_value is None:
        request.null(
            "p_value",
            "fewer than three trials were usable, or none passed the threshold",
            "test against chance",
        )
    if trend is None:
        request.null(
            ["change", "change_p_value"],
            "fewer than six trials were usable",
            "trend over the session",
        )
    if missing := [name for name, one in found.items() if one is None]:
        request.null(
            [f"correlations.{name}" for name in missing],
            "fewer than five trials were usable, or it did not vary",
            f"check against {list_text(NUISANCES[name] for name in missing)}",
        )
    if hidden:
        request.null(
            ["sham", "reward_share", "ttl_pulses"],
            "the study's plan hides it. Once the study is over, add --set unblind=true",
            "word here on rewards, or on which feedback was given",
        )
    return {
        "feature": session.meta.settings["feature"],
        "sham": None if hidden else session.meta.settings["sham"],
        "site": chosen.site,
        "band_hz": chosen.band_hz,
        "threshold": chosen.threshold,
        "calibration_p_value": chosen.p_value,
        "success_share": overall["passed"],
        "chance_share": overall["chance"],
        "p_value": success.p_value,
        "mean_value": overall["value"],
        "change": trend and trend[0],
        "change_p_value": trend and trend[1],
        "withheld_share": 1 - updates["usable"].mean(),
        "reward_share": None if hidden else updates["reward"].mean(),
        "ttl_pulses": None if hidden else updates["ttl"].sum(),
        "correlations": {name: one and vars(one) for name, one in found.items()},
    }
