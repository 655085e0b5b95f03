"""Group figures that any method gets. Each adds itself to a section, if it has data."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analysis.report import style
from analysis.report.words import list_text
from analysis.result import Plot
from analysis.study.design import Entry, Key
from analysis.study.questions.answer import ALPHA
from analysis.study.questions.wording import column_text
from analysis.study.repeats import Repeats
from analysis.study.section import Section, by_visit, values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 12


def colour_of(section: Section, group: str) -> str:
    return style.COLOURS[list(section.compared).index(group) % len(style.COLOURS)]


def distributions(section: Section, name: str, keys: Sequence[Key]) -> None:
    """A box and a dot per participant, with one panel for each measure."""
    keys = [key for key in keys if _with_values(section.compared_for(key), [key])][:MOST_PANELS]

    def draw() -> Figure:
        figure, panels = style.new_panels(len(keys))
        for axes, key in zip(panels, keys, strict=True):
            groups = section.by_group(key)
            boxes(axes, groups, [colour_of(section, group) for group in groups])
            axes.set_title(textwrap.fill(section.label(key), 24))
        return figure

    if keys:
        caption = "One dot per participant. Boxes span the quartiles, with the median inside."
        if section.followed():
            at = (
                f"{name} at visit {own[0].session.visit}"
                for name, own in section.compared.items()
                if own
            )
            caption += f" It shows {list_text(at)}."
        section.plots.append(Plot(name, caption, draw))


def boxes(axes: Any, groups: dict[str, np.ndarray], colours: Sequence[str]) -> None:
    groups = {name: own[np.isfinite(own)] for name, own in groups.items()}
    for place, (own, colour) in enumerate(zip(groups.values(), colours, strict=True)):
        if len(own) > 2:
            line = {"color": colour}
            axes.boxplot(
                own,
                positions=[place],
                widths=0.55,
                whis=(0, 100),
                showcaps=False,
                boxprops=line,
                whiskerprops=line,
                medianprops=line | {"linewidth": 2},
            )
        offsets = np.linspace(-0.18, 0.18, len(own) + 2)[1:-1]
        axes.plot(place + offsets, own, "o", color=colour, markersize=4.5, alpha=0.75)
    ticks = [f"{textwrap.fill(name, 12)}\nn = {len(own)}" for name, own in groups.items()]
    axes.set_xticks(range(len(groups)), ticks, fontsize=9)
    axes.set_xlim(-0.6, len(groups) - 0.4)
    if len(levels := np.unique(np.concatenate(list(groups.values())))) == 1:
        axes.set_yticks(levels)  # or a ceiling of 100 % would get an axis up to 104


def bars(section: Section, name: str, keys: Sequence[Key]) -> None:
    """Means and standard errors of one measure, by region or muscle."""
    keys = _with_values(section.compared, keys)

    def draw() -> Figure:
        figure, ((axes,),) = style.new_figure(height_in=3.4)
        table = {key: section.by_group(key) for key in keys}
        width = 0.8 / len(section.compared)
        for number, group in enumerate(section.compared):
            own = pd.DataFrame({place: table[key][group] for place, key in enumerate(keys)})
            places = np.arange(len(keys)) - 0.4 + (number + 0.5) * width
            axes.bar(
                places,
                own.mean(),
                width,
                yerr=own.sem().fillna(0),
                label=group,
                color=colour_of(section, group),
                error_kw={"linewidth": 1},
            )
        passed = {t.key for t in section.tests if _is_discovery(t, section)}
        for place in (place for place, key in enumerate(keys) if key in passed):
            axes.text(place, 1, "*", ha="center", va="top", transform=axes.get_xaxis_transform())
        axes.margins(y=0.12)
        letters = max(10, 110 // len(keys))
        words = [f"{key.region} {key.muscle}".replace("_", " ").strip() for key in keys]
        if len(keys) > 10:
            words = [
                text.replace("lateral ", ". ", 1) if key.region else text
                for key, text in zip(keys, words, strict=True)
            ]
        ticks = [textwrap.fill(text, letters, break_long_words=False) for text in words]
        axes.set_xticks(range(len(keys)), ticks, fontsize=9 if len(keys) < 9 else 7)
        axes.set_ylabel(textwrap.fill(section.quantity(keys[0]).heading, 32))
        axes.axhline(0, color="black", linewidth=0.8)
        _legend(figure, axes)
        return figure

    if keys:
        text = "Means and standard errors; * marks a group difference with q ≤ 0.05."
        section.plots.append(Plot(name, text, draw))


def recovery(section: Section, keys: Sequence[Key]) -> None:
    """Each participant's course over the visits."""
    followed = section.followed()
    keys = _with_values(followed, [*keys, *section.scores])

    def draw() -> Figure:
        figure, panels = style.new_panels(len(keys))
        for axes, key in zip(panels, keys, strict=True):
            for group, own in section.sample.groups().items():
                colour, wide = colour_of(section, group), by_visit(own, key)
                if group in followed:
                    for _, course in wide.iterrows():
                        axes.plot(course.dropna(), ".-", color=colour, linewidth=0.8, alpha=0.45)
                    axes.plot(wide.mean(), "o-", color=colour, linewidth=2.2, label=group)
                elif (once := pd.Series(values(own, key))).notna().any():
                    mean, sd = once.mean(), np.nan_to_num(once.std())
                    axes.axhspan(mean - sd, mean + sd, color=colour, alpha=0.15, linewidth=0)
                    axes.axhline(mean, color=colour, linestyle="--", label=group)
            axes.set(title=textwrap.fill(section.label(key), 24), xlabel="Visit")
            axes.set_xticks(sorted({e.session.visit for own in followed.values() for e in own}))
        _legend(figure, panels[0])
        return figure

    if keys:
        caption = (
            "Over the visits. Thin lines are participants, and the thick one is the mean of those "
            "seen at each visit."
        ) + " A group that was seen once is a band of its mean ± SD." * (
            len(followed) < len(section.compared)
        )
        section.plots.append(Plot("recovery", caption, draw))


def courses(section: Section, keys: Sequence[Key], groups: Sequence[Repeats]) -> None:
    """Each participant across steps, conditions or arms."""
    factor = groups[0].factor
    levels = list(dict.fromkeys(level for each in groups for level in each.levels))

    def at(each: Repeats, key: Key, level: str) -> pd.Series:
        own = each.at(level)
        key = key._replace(condition=level) if factor == "condition" else key
        return pd.Series(values(own, key), [entry.session.participant for entry in own])

    keys = [k for k in keys if sum(any(at(e, k, x).count() for e in groups) for x in levels) > 1]

    def draw() -> Figure:
        figure, panels = style.new_panels(len(keys))
        for axes, key in zip(panels, keys, strict=True):
            for each in groups:
                colour = colour_of(section, each.group)
                wide = pd.DataFrame({n: at(each, key, level) for n, level in enumerate(levels)})
                axes.plot(wide.T.to_numpy(), ".-", color=colour, linewidth=0.8, alpha=0.45)
                axes.plot(wide.mean(), "o-", color=colour, linewidth=2.2, label=each.group)
            axes.set_xticks(range(len(levels)), [textwrap.fill(level, 12) for level in levels])
            axes.set(title=textwrap.fill(section.label(key), 24), xlabel=factor.capitalize())
            axes.set_xlim(-0.3, len(levels) - 0.7)
        _legend(figure, panels[0])
        return figure

    if keys:
        caption = f"By {factor}. Thin lines are participants, and the thick one is their mean."
        section.plots.append(Plot(f"by_{factor}", caption, draw))


def against_score(section: Section, keys: Sequence[Key], score: Key) -> None:
    scored = section.scored(score)
    keys = _with_values(scored, keys)

    def draw() -> Figure:
        figure, panels = style.new_panels(len(keys), 3)
        for axes, key in zip(panels, keys, strict=True):
            for group, own in scored.items():
                colour = colour_of(section, group)
                x, y = (by_visit(own, each).to_numpy().T for each in (score, key))
                axes.plot(x, y, color=colour, linewidth=0.8, alpha=0.45)
                axes.plot(x.ravel(), y.ravel(), "o", color=colour, markersize=5, label=group)
            axes.set(xlabel=section.label(score), ylabel=textwrap.fill(section.label(key), 32))
        _legend(figure, panels[0])
        return figure

    if keys:
        caption = f"Against the {column_text(score.measure)}."
        caption += " Lines join the visits of one participant." * bool(section.followed())
        section.plots.append(Plot(score.measure, caption, draw))


def _with_values(groups: dict[str, list[Entry]], keys: Sequence[Key]) -> list[Key]:
    entries = [entry for own in groups.values() for entry in own]
    return [key for key in keys if np.isfinite(values(entries, key)).any()]


def _legend(figure: Figure, axes: Any) -> None:
    legend_above(figure, *axes.get_legend_handles_labels())


def legend_above(figure: Any, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """In as many columns as the figure has room for."""
    column_in = 0.7 + 0.07 * max(map(len, labels), default=0)
    columns = max(1, min(4, int(figure.get_figwidth() / column_in)))
    figure.legend(handles, labels, loc="outside upper center", ncols=columns)


def _is_discovery(test: Any, section: Section) -> bool:
    between_groups = any(test.comparison == f"{b} vs {a}" for a, b in section.sample.pairs())
    plain = test.result is not None and test.result.test != "ancova"
    return between_groups and plain and test.q_value <= ALPHA and not test.unequal_counts
