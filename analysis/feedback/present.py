"""The verdict, tables, checklist and figures of a neurofeedback session."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import PureWindowsPath
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analysis.feedback.confounds import NUISANCES, Association
from analysis.feedback.success import Success
from analysis.report import style
from analysis.report.words import list_text, p_cell, p_text, span_text
from analysis.result import Plot
from rig.config.load import parse_rig
from rig.cues.texts import words_for
from rig.errors import CortirigError
from rig.protocol.features.calibration import FeedbackCalibration
from rig.protocol.features.kinds import MUSCLE_RANGES, WITHHELD
from rig.recording.meta import Meta

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Training:
    meta: Meta
    chosen: FeedbackCalibration
    feature: Any
    success: Success
    is_hidden: bool
    """Nothing may tell real feedback from sham."""
    answers: pd.DataFrame

    @property
    def is_erd(self) -> bool:
        return self.meta.settings["feature"] == "erd"

    @property
    def name(self) -> str:
        return "ERD" if self.is_erd else "Coherence"

    @property
    def label(self) -> str:
        return "ERD (%)" if self.is_erd else "Coherence"

    @property
    def where(self) -> str:
        return f"{self.chosen.site} at {span_text(self.chosen.band_hz)}"

    def amount(self, value: float) -> str:
        return f"{value:.0f} %" if self.is_erd else f"{value:.2f}"


def verdict(session: Training, significant: bool | None) -> str:
    success, withheld = session.success, 1 - session.success.updates["usable"].mean()
    if not len(success.judged):
        return f"No trial can be judged: feedback was withheld in {_percent(withheld)} of updates."
    overall, p_value = success.overall(), success.p_value
    against = "in rest" if session.is_erd else "in mismatched trials"
    text = (
        f"{session.name} at {session.where.replace(' at ', ', ')} passed its threshold in "
        f"{_percent(overall['passed'])} of usable updates, against {_percent(overall['chance'])} "
        f"{against} and the {_percent(success.nominal)} that it was set for"
    )
    if p_value is None:
        text += "; these trials allow no test."
    else:
        text += f": {'' if significant else 'no '}more than chance ({p_text(p_value)})."
    if trend := success.trend():
        change, trend_p = trend
        moved = f"{'rose' if change > 0 else 'fell'} by {session.amount(abs(change))}"
        moved = moved.replace("%", "points") if trend_p <= 0.05 else "did not clearly change"
        text += f" Over the session it {moved} ({p_text(trend_p)})."
    if withheld > 0.25:
        text += f" Feedback was withheld in {_percent(withheld)} of updates."
    is_sham = not session.is_hidden and session.meta.settings["sham"]
    return text + " The feedback was a sham." * is_sham


def summary(
    session: Training,
    blocks: pd.DataFrame,
    visits: pd.DataFrame,
    associations: dict[str, Association | None],
    alpha: float,
) -> dict[str, pd.DataFrame]:
    def shares(table: pd.DataFrame) -> dict[str, Any]:
        return {
            session.label: table["value"],
            "Above threshold (%)": 100 * table["passed"],
            "Chance (%)": 100 * table["chance"],
        }

    found = {
        "Blocks": pd.DataFrame(
            {
                "Block": blocks["block"],
                "Trials": blocks["trials"],
                **shares(blocks),
                "Withheld (%)": 100 * blocks["withheld"],
                "EMG (% of maximum)": 100 * blocks["muscle"],
            }
        ),
        "Do EMG or artefacts explain the value?": pd.DataFrame(
            {
                "Compared with": NUISANCES[name][0].upper() + NUISANCES[name][1:],
                "Spearman's ρ": one.rho if one else np.nan,
                "p": p_cell(one.p_value if one else None),
                "Finding": "could not be checked"
                if one is None
                else "may explain a part"
                if one.is_notable(alpha)
                else "no notable relation",
            }
            for name, one in associations.items()
        ),
    }
    if len(visits) > 1:
        found["Visits so far"] = pd.DataFrame(
            {"Visit": _visit_names(visits), "File": visits["file"], **shares(visits)}
        )
    if len(answers := session.answers):
        found["Ratings, in order"] = pd.DataFrame(
            {
                "Question": words_for(str(question), {}),
                "Answers": ", ".join("none" if np.isnan(v) else f"{v:g}" for v in rows["value"]),
            }
            for question, rows in answers.groupby("question", sort=False)
        )
    return {**found, "CRED-nf items that the software can supply": checklist(session)}


def checklist(session: Training) -> pd.DataFrame:
    """Numbered as in Ros et al. 2020, Brain 143:1674."""
    meta, settings, updates = session.meta, session.meta.settings, session.success.updates
    equipment, texts = _rig_facts(meta)
    reasons = updates["problem"][~updates["usable"]].value_counts() / len(updates)
    withheld = [f"{_percent(share, 1)} as {WITHHELD[str(why)]}" for why, share in reasons.items()]
    source = "another recording" if session.chosen.donor else "the participant's calibration"
    source += f" ({PureWindowsPath(session.chosen.donor).name})" * bool(session.chosen.donor)
    condition = f"Sham: a replay of {source}." if settings["sham"] else "Real feedback."
    given = f" {_percent(updates['reward'].mean())} of updates were rewarded."
    if settings["reward_ttl"]:
        given += f" {updates['ttl'].sum()} of them sent a pulse."
    pulse = f", and a TTL pulse at most every {settings['refractory_s']:g} s"
    instructions = (f"{settings['feature']}_instructions", "feedback_instructions")
    overall, p_value = session.success.overall(), session.success.p_value
    shares = f"{_percent(overall['passed'])} against {_percent(overall['chance'])}"
    strategy = " ".join(word for key in instructions for word in words_for(key, texts).split())
    items = [
        ("2a", "Control condition", "Hidden by the plan." if session.is_hidden else condition),
        (
            "2b",
            "Blinding",
            "Allocated by the study's plan, and hidden from the operator."
            if "sham" in meta.hidden_settings
            else "Set by the operator, who was not blinded.",
        ),
        ("3b", "Strategy given", strategy),
        ("3d", "Online processing", _processing(session)),
        ("3e", "Artefacts", f"Withheld: {list_text(withheld)}." if withheld else "None withheld."),
        ("4a", "Feature", _feature(session)),
        ("4b", "Reinforcement", _threshold(session) + ("" if session.is_hidden else given)),
        (
            "4c",
            "Modality",
            "Visual: a bar, which turns green with a tick above the threshold"
            + pulse * settings["reward_ttl"]
            + ".",
        ),
        ("4d", "Values as displayed", "The recording's table feedback has every update."),
        ("4e", "Hardware and software", f"{equipment}Cortirig {meta.software_version}."),
        (
            "5a",
            "Regulation success",
            "Could not be tested." if p_value is None else f"{shares}, {p_text(p_value)}.",
        ),
        ("5b", "Curves", "The figures, and tables/trials.csv, blocks.csv and visits.csv."),
        (
            "7a",
            "Data",
            "The recording holds the raw signals, the settings and the protocol's "
            "source; cortirig export writes BIDS.",
        ),
    ]
    return pd.DataFrame(items, columns=["Item", "Topic", "This session"])


def methods(session: Training) -> str:
    trials, settings = session.success.judged, session.meta.settings
    control = "in the rest before it" if session.is_erd else "for its EEG with earlier trials' EMG"
    return (
        f"{_feature(session)} {_threshold(session)} {_processing(session)} In each of "
        f"{len(trials)} trials of {settings['trial_s']:g} s, the share of usable updates above the "
        f"threshold was compared with the share {control}, and with "
        f"{_percent(settings['chance'])}, by one-sided t tests over trials; the larger p counts. "
        "Change was the linear trend of the trials' means. The value's rank correlations with the "
        "muscle's EMG and with the derivation's power above 35 Hz and below 4 Hz were tested by "
        "permuting whole trials. The parameters are Cortirig's own, not a published protocol."
    )


def _feature(session: Training) -> str:
    feature, settings = session.feature, session.meta.settings
    what = (
        f"The loss of power in the Laplacian of {session.where}, against the median of up to "
        "eight earlier rests (less any excess of their 36–44 Hz density over the task's),"
        if session.is_erd
        else f"Squared coherence between the Laplacian of {session.where} and the rectified EMG of "
        f"{feature.muscle.replace('_', ' ')}"
    )
    chosen = "site was" if settings["band_hz"] else "site and band were"
    return (
        f"{what} was computed every {1000 * feature.update_s:g} ms from the last "
        f"{feature.window_s:g} s, in Hann segments of 0.5 s. The {chosen} chosen on "
        f"{settings['calibration_trials']} calibration trials."
    )


def _threshold(session: Training) -> str:
    source = "a gamma distribution fitted to rest" if session.is_erd else "mismatched trials"
    return (
        f"Each update at or above {session.amount(session.chosen.threshold)} earned a reward; "
        f"{_percent(session.meta.settings['chance'])} do so by chance, according to {source}."
    )


def _processing(session: Training) -> str:
    settings = session.meta.settings
    low, high = settings["muscle_range"] or MUSCLE_RANGES[settings["feature"]]
    return (
        "Feedback was withheld while its window held a gap, clipping, a flat input, an electrode's "
        f"movement or scalp muscle, or EMG outside {100 * low:g}–{100 * high:g} % of its maximum."
    )


def _rig_facts(meta: Meta) -> tuple[str, dict[str, str]]:
    try:
        rig = parse_rig(meta.rig or "")
    except CortirigError:  # Its driver is not installed on this computer.
        return "", {}
    return f"Devices: {list_text(rig.address(n).scheme for n in rig.devices)}. ", rig.display.texts


def _percent(share: float, decimals: int = 0) -> str:
    return f"{100 * share:.{decimals}f} %"


def _visit_names(visits: pd.DataFrame) -> list[str]:
    return ["?" if pd.isna(visit) else f"{visit:g}" for visit in visits["visit"]]


def plots(
    session: Training, blocks: pd.DataFrame, visits: pd.DataFrame, updates: pd.DataFrame
) -> list[Plot]:
    chance = "the rest before each trial" if session.is_erd else "chance"
    found = [
        Plot(
            "blocks",
            "What was measured in each trial (dots) and block (mean and standard error). Left: the "
            f"value, and the threshold (dashed). Beside it: success. Grey is {chance}.",
            partial(_draw_blocks, session, blocks),
        )
    ]
    if len(visits) > 1:
        caption = (
            "This participant's sessions so far, with standard errors over trials. Each has a "
            "calibration of its own, so site, band and threshold may differ."
        )
        found.append(Plot("visits", caption, partial(_draw_visits, session, visits)))
    if updates["usable"].any():
        caption = "Each usable update against what could move it without the brain."
        found.append(Plot("confounds", caption, partial(_draw_confounds, session, updates)))
    return found


def _draw_blocks(session: Training, blocks: pd.DataFrame) -> Figure:
    trials = session.success.trials
    figure, [axes] = style.new_figure(1, 2 + session.is_erd)
    middles = trials.groupby("block")["trial"].mean().to_numpy()
    for one, column, scale in ((axes[0], "value", 1), (axes[1], "passed", 100)):
        one.plot(trials["trial"], scale * trials[column], ".", alpha=0.4, color=style.COLOURS[0])
        one.errorbar(middles, scale * blocks[column], scale * blocks[f"{column}_sem"], fmt="o-")
    axes[0].axhline(session.chosen.threshold, color=style.CHANCE, linestyle="--", linewidth=1)
    axes[1].plot(middles, 100 * blocks["chance"], "s-", color=style.CHANCE, markersize=4)
    axes[0].set(ylabel=session.label)
    axes[1].set(ylabel="Above threshold (%)", ylim=(-3, 103))
    if session.is_erd:
        axes[0].plot(middles, blocks["rest_value"], "s-", color=style.CHANCE, markersize=4)
        axes[2].plot(trials["trial"], trials["rest_uv2"], ".", alpha=0.4, color=style.CHANCE)
        axes[2].plot(middles, blocks["rest_uv2"], "s-", color=style.CHANCE, markersize=4)
        axes[2].set(ylabel="Resting power (µV²)", ylim=(0, None))
    for one in axes:
        one.set_xlabel("Trial")
        one.locator_params("x", nbins=6, integer=True)
    return figure


def _draw_visits(session: Training, visits: pd.DataFrame) -> Figure:
    figure, [[left, right]] = style.new_figure(1, 2, 2.8)
    places = np.arange(len(visits))
    left.errorbar(places, visits["value"], visits["value_sem"], fmt="o-")
    right.errorbar(places, 100 * visits["passed"], 100 * visits["passed_sem"], fmt="o-")
    right.plot(places, 100 * visits["chance"], "s-", color=style.CHANCE, markersize=4)
    left.set(ylabel=session.label)
    right.set(ylabel="Above threshold (%)", ylim=(-3, 103))
    for axes in (left, right):
        axes.set(xlabel="Visit", xticks=places, xticklabels=_visit_names(visits))
    return figure


def _draw_confounds(session: Training, updates: pd.DataFrame) -> Figure:
    figure, [axes] = style.new_figure(1, 3, 2.8, sharey=True)
    usable = updates[updates["usable"]]
    labels = ("EMG (% of maximum)", "Above 35 Hz (× its median)", "Below 4 Hz (× its median)")
    for one, name, label in zip(axes, NUISANCES, labels, strict=True):
        across = 100 * usable[name] if name == "muscle" else usable[name] / usable[name].median()
        one.plot(across, usable["value"], ".", markersize=2.5, alpha=0.35, rasterized=True)
        one.set(xlabel=label, xlim=(0, None))
    axes[0].set_ylabel(session.label)
    return figure
