"""The verdict, tables and figures of an M-PLV analysis."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analysis.measures import Curve
from analysis.mplv.delay import DelayEstimate
from analysis.mplv.pooled import Pooled
from analysis.report import style
from analysis.report.words import delay_text, emg_text, p_cell, p_text, span_text
from analysis.result import Plot
from rig.body.sides import Side

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Locking:
    """One electrode's estimate, with the names it goes by."""

    key: str
    channel: str
    site: str
    hemisphere: Side
    description: str
    estimate: DelayEstimate
    published: dict[str, Any]
    pooled: Pooled | None = None
    """The test behind the verdict, unless the steps are as published."""

    @property
    def label(self) -> str:
        where = self.site if self.channel == self.site else f"{self.channel} at {self.site}"
        return f"{where} ({self.description})"

    def curve(self, muscle: str) -> Curve:
        where: dict[str, Any] = {"site": self.channel, "region": self.key, "muscle": muscle}
        axes = {"lag_ms": self.estimate.lags_ms}
        return Curve("delay_curve", self.estimate.curve, axes, "M-PLV", **where)

    @property
    def colour(self) -> str:
        first = self.key in ("contralateral", "left_hemisphere")
        return style.CONTRALATERAL if first else style.IPSILATERAL


def verdict(findings: list[Locking], muscle: str, band_hz: tuple[float, float]) -> str:
    locked = [finding for finding in findings if finding.estimate.significant]
    if not locked:
        p_value = min(finding.estimate.p_value for finding in findings)
        sites = " or ".join(finding.label for finding in findings)
        return (
            f"The {emg_text(muscle)} was not found to be phase-locked to {sites} at "
            f"{span_text(band_hz)} beyond chance ({p_text(p_value)}), so no delay is given."
        )
    clauses = []
    for finding in locked:
        estimate = finding.estimate
        if estimate.delay_ms is None or estimate.delay_ci_ms is None:
            delay = "with no delay that can be given ("
        else:
            low, high = estimate.delay_ci_ms
            interval = f"95 % interval {low:.0f}–{high:.0f} ms"
            size = delay_text(estimate.delay_ms, estimate.delay_ci_ms)
            delay = f"with a delay of {size} ({interval}, "
        clauses.append(
            f"to {finding.label} {delay}M-PLV {estimate.coherence:.3f}, {p_text(estimate.p_value)})"
        )
    rest = "".join(
        f", but not beyond chance to {one.label}"
        for one in findings
        if not one.estimate.significant
    )
    return f"The {emg_text(muscle)} is phase-locked {' and '.join(clauses)}{rest}."


def summary(findings: list[Locking], laterality: float | None) -> dict[str, pd.DataFrame]:
    calibrated = [
        {
            "Electrode": finding.label,
            "M-PLV": finding.estimate.coherence,
            **({"Pooled PLV": finding.pooled.locking} if finding.pooled else {}),
            f"Chance limit of {'pooled PLV' if finding.pooled else 'M-PLV'}": (
                finding.pooled or finding.estimate
            ).threshold,
            "p": p_cell(finding.estimate.p_value),
            "Delay": (interval := finding.estimate.delay_ci_ms)
            and delay_text(finding.estimate.delay_ms or 0.0, interval),
            "95 % interval (ms)": interval and "{:.0f}–{:.0f}".format(*interval),
            "Laterality index": laterality if finding.key == "contralateral" else "",
        }
        for finding in findings
    ]
    published = [
        {
            "Electrode": finding.label,
            "Threshold": finding.published["threshold"],
            "Best lag (ms)": finding.published["delay_ms"],
            "Time above (%)": finding.published["percent_above"],
            "Area above": finding.published["area_above"],
        }
        for finding in findings
    ]
    return {
        "Result": pd.DataFrame(calibrated),
        "As published, for comparison only: noise usually passes this threshold": pd.DataFrame(
            published
        ),
    }


def tables(findings: list[Locking], rate_hz: float) -> dict[str, pd.DataFrame]:
    rows, curves, courses = [], [], []
    for finding in findings:
        estimate = finding.estimate
        names = {"side": finding.key, "channel": finding.channel}
        low, high = estimate.delay_ci_ms or (None, None)
        rows.append(
            names
            | {
                "coherence": estimate.coherence,
                "tested_value": finding.pooled.locking if finding.pooled else estimate.coherence,
                "threshold": (finding.pooled or estimate).threshold,
                "p_value": estimate.p_value,
                "delay_ms": estimate.delay_ms,
                "delay_low_ms": low,
                "delay_high_ms": high,
            }
            | {f"published_{key}": value for key, value in finding.published.items()}
        )
        curves.append(pd.DataFrame({**names, "lag_ms": estimate.lags_ms, "mplv": estimate.curve}))
        times_s = np.arange(len(estimate.time_course)) / rate_hz
        courses.append(pd.DataFrame({**names, "time_s": times_s, "mplv": estimate.time_course}))
    return {
        "summary": pd.DataFrame(rows),
        "delay_curve": pd.concat(curves),
        "time_course": pd.concat(courses),
    }


def plots(findings: list[Locking], chance: float, rate_hz: float) -> list[Plot]:
    tested = "phase locking, pooled over time," if findings[0].pooled else "time-averaged M-PLV"
    return [
        Plot(
            "delay_curve",
            f"The {tested} at each lag of the EMG behind the EEG. A dot marks a delay, and "
            "the band below it is its 95 % interval.",
            partial(_draw_delay_curve, findings, chance),
        ),
        Plot(
            "time_course",
            "M-PLV through the epoch, at each electrode's best lag.",
            partial(_draw_time_course, findings, rate_hz),
        ),
        Plot(
            "chance",
            f"What chance gives: the largest {tested} over lags and electrodes in each "
            "surrogate, beside the recorded values.",
            partial(_draw_chance, findings),
        ),
    ]


def _draw_delay_curve(findings: list[Locking], chance: float) -> Figure:
    figure, [[axes]] = style.new_figure(height_in=3.5)
    for finding in findings:
        estimate, test = finding.estimate, finding.pooled or finding.estimate
        axes.plot(test.lags_ms, test.curve, color=finding.colour, label=finding.label)
        if estimate.delay_ms is not None and estimate.delay_ci_ms is not None:
            peak = estimate.delay_ms, test.curve.max()
            low, high = estimate.delay_ci_ms
            axes.fill_between(
                test.lags_ms,
                test.curve,
                color=finding.colour,
                alpha=0.14,
                linewidth=0,
                where=(low <= test.lags_ms) & (test.lags_ms <= high),
            )
            axes.plot(*peak, "o", color=finding.colour)
            axes.annotate(
                delay_text(estimate.delay_ms, estimate.delay_ci_ms),
                peak,
                (0, 7),
                textcoords="offset points",
                ha="center",
                color=finding.colour,
            )
    axes.axhline(
        test.threshold, color=style.CHANCE, linestyle="--", linewidth=1, label="chance limit"
    )
    if not finding.pooled:
        axes.axhline(chance, color=style.CHANCE, linestyle=":", linewidth=1, label="mean of chance")
    top = 1.15 * max(
        test.threshold, *((one.pooled or one.estimate).curve.max() for one in findings)
    )
    name = "Pooled PLV" if finding.pooled else "M-PLV"
    axes.set(xlabel="Lag (ms)", ylabel=name, ylim=(0, top), xmargin=0)
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def _draw_time_course(findings: list[Locking], rate_hz: float) -> Figure:
    figure, [[axes]] = style.new_figure(height_in=2.8)
    for finding in findings:
        course = finding.estimate.time_course
        axes.plot(
            np.arange(len(course)) / rate_hz, course, color=finding.colour, label=finding.label
        )
    threshold = findings[0].published["threshold"]
    axes.axhline(
        threshold, color=style.CHANCE, linestyle="-.", linewidth=1, label="published threshold"
    )
    axes.set(xlabel="Time in the epoch (s)", ylabel="M-PLV", ylim=(0, None), xmargin=0)
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def _draw_chance(findings: list[Locking]) -> Figure:
    figure, [[axes]] = style.new_figure(height_in=2.4)
    estimate = findings[0].pooled or findings[0].estimate
    counts, edges = np.histogram(estimate.surrogates, bins=40)
    axes.stairs(counts, edges, fill=True, color="#b7c0cc", label="surrogates")
    axes.axvline(
        estimate.threshold, color=style.CHANCE, linestyle="--", linewidth=1, label="chance limit"
    )
    for finding in findings:
        recorded = finding.pooled.locking if finding.pooled else finding.estimate.coherence
        axes.axvline(recorded, color=finding.colour, label=finding.label)
    axes.set(xlabel="Largest phase locking", ylabel="Surrogates")
    figure.legend(loc="outside upper center", ncols=4)
    return figure
