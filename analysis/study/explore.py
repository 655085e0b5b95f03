"""The exploratory tests that any method gets: across visits, steps, conditions, arms and scores."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from analysis import stats
from analysis.stats.regression import within_correlation
from analysis.study import figures
from analysis.study.design import Entry, Key, is_repeated
from analysis.study.planning import plan_sample_sizes
from analysis.study.questions.wording import column_text
from analysis.study.repeats import Repeats, repeats
from analysis.study.section import Section, by_visit, values

_FAMILIES = {
    "visit": "Across visits",
    "step": "Between steps",
    "condition": "Between conditions",
    "arm": "Between arms",
    "dominance": "Between arms",
    "side": "Between arms",
}


def compare_all(section: Section, test: Callable[..., stats.StatResult] = stats.student_t) -> None:
    """For a method without a paper: every measure between groups, and the main ones followed."""
    keys = [key for key in section.keys(*section.quantities) if _has_values(section, key)]
    for key in keys:
        section.between("Between groups", key, test)
    is_main = {each.name: each.followed for each in section.declaration.quantities}
    main = [key for key in keys if is_main.get(key.measure, bool(is_main))] or keys[:1]
    figures.distributions(section, "groups", keys if len(keys) <= figures.MOST_PANELS else main)
    follow(section, *main)


def follow(section: Section, *keys: Key) -> None:
    """Every comparison within people for these measures, and the sample size for the first."""
    section.main_keys = [key for key in keys if key in section.keys(key.measure)]
    shown = section.main_keys[: figures.MOST_PANELS]
    found = list(repeats(section))
    for key in section.main_keys:
        for each in found:
            _within(section, key, each)
        _interactions(section, key, found)
        with_scores(section, key)
    figures.recovery(section, shown)
    for factor in dict.fromkeys(each.factor for each in found if each.factor != "visit"):
        figures.courses(section, shown, [e for e in found if e.factor == factor])
    for score in section.scores:
        figures.against_score(section, shown, score)
    if section.main_keys:
        plan_sample_sizes(section, section.main_keys[0])


def _within(section: Section, key: Key, each: Repeats) -> None:
    has_it = (x for x in each.levels if any(key in entry.measures for entry in each.at(x)))
    first, *later = [*has_it] or [""]
    word = "" if each.factor in ("arm", "dominance", "side") else f"{each.factor} "
    for level in later:
        contrast = {each.factor: (first, level)}
        answer = section.ask(key, each.entries, within=each.factor, contrast=contrast)
        comparison = f"{each.group}: {word}{level} vs {word}{first}"
        section.add_answer(_FAMILIES[each.factor], key, comparison, answer)


def _interactions(section: Section, key: Key, found: Sequence[Repeats]) -> None:
    by_group = {(each.factor, each.group): each for each in found}
    for factor in ("visit", "step", "condition"):
        for pair in section.sample.pairs():
            own = [by_group[factor, name] for name in pair if (factor, name) in by_group]
            shared = [level for level in own[0].levels if level in own[1].levels] if own[1:] else []
            if len(shared) > 1:
                answer = section.ask(
                    key,
                    [entry for each in own for entry in each.entries],
                    between="group",
                    within=factor,
                    contrast={"group": pair, factor: (shared[0], shared[-1])},
                )
                comparison = f"{pair[1]} vs {pair[0]}: {factor} {shared[-1]} minus {shared[0]}"
                section.add_answer(f"Group × {factor}", key, comparison, answer)


def with_scores(section: Section, key: Key) -> None:
    """Between people at one visit; and over visits, both within people and as published."""
    for score in section.scores:
        add = partial(section.add, f"Correlation with the {column_text(score.measure)}", key)
        for name, own in section.scored(score).items():
            add(f"{name}, one visit each", _pearson(section.compared_for(key)[name], score, key))
            if is_repeated(own):
                within = partial(within_correlation, by_visit(own, score), by_visit(own, key))
                add(f"{name}, within participants", within)
                add(f"{name}, all visits pooled", _pearson(own, score, key), pools_visits=True)


def _pearson(entries: Sequence[Entry], score: Key, key: Key) -> Callable[[], stats.StatResult]:
    names = ("the score", "the measure")
    return partial(stats.pearson, values(entries, score), values(entries, key), names)


def _has_values(section: Section, key: Key) -> bool:
    return any(entry.value(key) is not None for entry in section.sample.counted)
