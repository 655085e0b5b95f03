"""Run any of the tests on the columns of a table."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from analysis.stats.columns import factor, labels, number_or_factor, select
from analysis.stats.means import anova, levene, paired_t, student_t, welch_t
from analysis.stats.ranks import friedman, rank_sum, signed_rank
from analysis.stats.regression import ancova, pearson
from analysis.stats.reliability import Reliability, icc
from analysis.stats.repeated import MixedResult, mixed_test
from analysis.stats.result import CannotTestError, Groups, StatResult
from rig.errors import ConfigError, suggest
from rig.tables import column_key, find_column, numeric_column, read_table
from rig.words import listed

Comparison = StatResult | MixedResult | Reliability

_INDEPENDENT: dict[str, Callable[[Groups], StatResult]] = {
    "student": student_t,
    "welch": welch_t,
    "anova": anova,
    "levene": levene,
    "rank-sum": rank_sum,
}
_MATCHED: dict[str, Callable[[Groups], StatResult | Reliability]] = {
    "paired": paired_t,
    "signed-rank": signed_rank,
    "friedman": friedman,
    "icc": icc,
}
TESTS = (*_INDEPENDENT, "paired", "signed-rank", "friedman", "ancova", "pearson", "mixed", "icc")

_SPELLINGS = {test.replace("-", ""): test for test in TESTS} | {"mannwhitney": "rank-sum"}
_ID_COLUMNS = ("participant", "participant_id", "id", "subject", "subject_id", "patient")


def compare(
    table: str | Path | pd.DataFrame,
    value: str | tuple[str, str],
    group: str | None = None,
    *,
    test: str = "student",
    where: Sequence[str] = (),
    covariate: str | Sequence[str] | None = None,
    participant: str | None = None,
    within: str | None = None,
) -> Comparison:
    """Test a column between the groups in another, which are taken in alphabetical order.

    Args:
        table: a CSV, TSV or xlsx file, or a DataFrame.
        value: a column, or two columns, contralateral and ipsilateral, for their laterality index.
        group: the column of groups.
        test: one of `TESTS`.
        where: conditions such as "arm=dominant", "visit!=1,2" or "age>=60".
        covariate: the second measure of ANCOVA and Pearson. A mixed model takes several.
        participant: the column of IDs. One with a usual name is found without it.
        within: the column that differs between one person's rows, such as the visit.

    Returns:
        A `MixedResult` for "mixed", a `Reliability` for "icc", and otherwise a `StatResult`.
    """
    name = _SPELLINGS.get(column_key(test).replace("_", ""))
    if name is None:
        raise ConfigError(f"There is no test {test!r}. {suggest(test, TESTS)}")
    covariates = [covariate] if isinstance(covariate, str) else list(covariate or ())
    _check_roles(name, group, within, covariates)
    measures = [value] if isinstance(value, str) else list(value)
    frame = table
    if not isinstance(frame, pd.DataFrame):
        text = [column for column in (group, within, participant, *_ID_COLUMNS) if column]
        frame = read_table(frame, expect=[*measures, *text], text=text)
    for condition in where:
        frame = select(frame, condition)

    values = numeric_column(frame, measures[0])
    if len(measures) == 2:
        ipsilateral = numeric_column(frame, measures[1])
        values = ((values - ipsilateral) / (values + ipsilateral)).rename("laterality")
    usual = (c for key in _ID_COLUMNS for c in frame.columns if column_key(str(c)) == key)
    id_column = participant or next(usual, None)
    ids = _ids(frame, id_column) if id_column else None

    factors = [factor(frame, column) for column in (group, within) if column]
    warnings = [
        f"{each.isna().sum()} rows have no {each.name} and are left out."
        for each in factors
        if each.isna().any()
    ]
    result: Comparison
    if name == "mixed":
        columns = [number_or_factor(frame, column) for column in covariates]
        result = _mixed(frame, values, _checked_ids(frame, ids, factors[-1]), factors, columns)
    elif name in _MATCHED:
        result = _matched(name, values, _checked_ids(frame, ids, factors[0]), factors[0])
    else:
        second = numeric_column(frame, covariates[0]) if covariates else None
        result = _independent(name, values, factors[0] if factors else None, second)
        counted = values[factors[0].notna()] if factors else values
        used = ids[counted.dropna().index].dropna() if ids is not None else pd.Series()
        if repeated := used[used.duplicated()].nunique():
            warnings.append(
                f"{repeated} participants have several rows, which this test treats as "
                "independent, so p may be too small. Choose one visit with --where, or use "
                "--test mixed, paired or friedman."
            )
    return replace(result, warnings=[*warnings, *result.warnings])


def _check_roles(test: str, group: str | None, within: str | None, covariates: list[str]) -> None:
    if test == "mixed":
        if within is None:
            raise ConfigError(
                "A mixed model needs the column that differs between one person's rows.",
                remedy="Add --within COLUMN, such as --within visit.",
            )
        return
    if len(covariates) != (test in ("ancova", "pearson")):
        raise ConfigError(
            "One --covariate COLUMN goes with --test ancova or pearson; give both. Only --test "
            "mixed takes several."
        )
    if within and test not in _MATCHED:
        raise ConfigError(f"--within goes with --test mixed, {', '.join(_MATCHED)}.")
    if within and group:
        raise ConfigError(
            f"--test {test} compares the same people with themselves, and has no groups.",
            remedy="Choose one group with --where, or use --test mixed.",
        )
    if test == "pearson" and group:
        raise ConfigError(
            "A correlation has no groups. Choose rows with --where instead of --group."
        )
    if test != "pearson" and not (group or within):
        raise ConfigError(
            "Name the column that holds the visits with --within COLUMN."
            if test == "icc"
            else "Name the column that holds the groups with --group COLUMN."
        )


def _ids(frame: pd.DataFrame, name: str) -> pd.Series:
    """Each person's ID as it is first spelled: "p01" and "P01" are the same person."""
    keys = labels(frame, name)
    typed = frame[find_column(frame, name)].astype(str).str.strip()
    return keys.map(typed.groupby(keys).first())


def _checked_ids(frame: pd.DataFrame, ids: pd.Series | None, within: pd.Series) -> pd.Series:
    """The IDs, once it is certain that each person has at most one row for each level."""
    if ids is None:
        raise ConfigError(
            "A paired test must know whose each row is. Name the column of IDs with "
            "--participant COLUMN."
        )
    rows = pd.DataFrame({"id": ids, "level": within})[within.notna()]
    for number, row in rows[rows.id.isna() | rows.duplicated()].iterrows():
        what = "the ID is missing" if pd.isna(row.id) else f"{row.id} has a second row"
        raise CannotTestError(
            f"{frame.attrs.get('path', 'The table')}, row {number}, column {ids.name}: {what} "
            f"for {within.name} {row.level}. Correct it, or narrow the rows with --where."
        )
    return ids


def _independent(
    test: str, values: pd.Series, groups: pd.Series | None, second: pd.Series | None
) -> StatResult:
    if groups is None:
        assert second is not None
        if second.name == values.name:
            raise ConfigError(f"--covariate and --value are both {values.name}. Name two columns.")
        return pearson(values, second, (str(values.name), str(second.name)))
    split = {name: values[groups == name] for name in groups.cat.categories}
    if second is None:
        return _INDEPENDENT[test](split)
    return ancova(split, {name: second[groups == name] for name in split})


def _matched(test: str, values: pd.Series, ids: pd.Series, levels: pd.Series) -> Comparison:
    rows = pd.DataFrame({"id": ids, "level": levels, "value": values})[levels.notna()]
    wide = rows.pivot(index="id", columns="level", values="value")
    result = _MATCHED[test]({name: wide[name] for name in levels.cat.categories})
    if incomplete := list(wide.index[wide.isna().any(axis=1)]):
        hint = "" if test == "icc" else " --test mixed keeps them."
        result.warnings[0] += f" They are {listed(incomplete, 20)}.{hint}"
    return result


def _mixed(
    frame: pd.DataFrame,
    values: pd.Series,
    ids: pd.Series,
    factors: list[pd.Series],
    covariates: list[pd.Series],
) -> MixedResult:
    table = pd.concat([values, ids, *factors, *covariates], axis=1)
    if twice := list(table.columns[table.columns.duplicated()]):
        raise ConfigError(f"The column {twice[0]} is named twice. Give each column one role.")
    value, participant, *terms = map(str, table.columns)
    group, within = ([None, *terms[: len(factors)]])[-2:]
    assert within is not None
    result = mixed_test(table, value, participant, group, within, terms[len(factors) :])
    for column in (values, *covariates):
        if column.isna().any():
            people = listed(list(ids[column.isna()].dropna().unique()), 20)
            result.warnings.append(f"Rows without {column.name} are left out, of {people}.")
    if group:
        counts = table.groupby(participant)[group].nunique()
        if moved := list(counts.index[counts > 1]):
            result.warnings.append(
                f"The {group} of {listed(moved)} differs between rows. That is right in a "
                f"crossover. Otherwise correct {frame.attrs.get('path', 'the table')}."
            )
    return result
