"""Grand averages of any method's curves and scalp maps, with cluster-permutation tests."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pandas as pd

from analysis.measures import Curve
from analysis.stats import CannotTestError
from analysis.stats.clusters import Cluster, cluster_test
from analysis.study.design import Entry, Key
from analysis.study.repeats import repeats
from analysis.study.section import Section
from analysis.study.sessions import StudySession
from rig.body.electrodes import site_position

SITES = (
    *"Fp1 Fpz Fp2 AF7 AF3 AFz AF4 AF8 PO7 PO3 POz PO4 PO8 O1 Oz O2".split(),  # noqa: SIM905
    *"F7 F8 FT7 FT8 T7 T8 TP7 TP8 P7 P8".split(),  # noqa: SIM905
    *(row + column for row in ("F", "FC", "C", "CP", "P") for column in "531z246"),
)
"""Every cap is brought to these, so that maps of different caps can be averaged."""
SITE_POSITIONS = np.array([site_position(site) for site in SITES])
MIRRORED = (
    "Heads are seen nose up, and mirrored so that the lesioned hemisphere is on the left; "
    "without a lesion, the hemisphere opposite the tested arm is."
)

MIRRORED_BY_ARM = (
    "Heads are seen nose up, and mirrored so that the hemisphere opposite the tested arm is on "
    "the left."
)

_SAME_SITE_M = 0.015
_NEIGHBOUR_RATIO = 1.6  # of the usual spacing, which takes in a grid's diagonals
_MOST_POINTS = 400
_OPPOSITE_SIDES = "The hemisphere that drives the arm is on opposite sides of these maps."


@dataclass(frozen=True)
class Cell:
    """The sessions that are averaged together: one group, at one level of one factor."""

    group: str
    factor: str = ""
    level: str = ""

    @property
    def is_of_one_arm(self) -> bool:
        """Whether its maps are mirrored by the arm, to be comparable with the other arm's."""
        return self.factor in ("arm", "dominance", "side")

    @property
    def text(self) -> str:
        word = f"{self.factor} " * (self.factor in ("visit", "step"))
        return f"{self.group}, {word}{self.level}" if self.factor else self.group


@dataclass
class Average:
    """One curve of one region and muscle."""

    example: Curve
    axis: str
    points: np.ndarray
    values: dict[Cell, pd.DataFrame] = field(default_factory=dict)
    """Participants by points."""
    clusters: dict[tuple[Cell, Cell], list[Cluster] | str] = field(default_factory=dict)
    """Or why there is no test."""

    def mean(self, cell: Cell) -> np.ndarray:
        """A point that few have would show those few, and not the group."""
        own = self.values[cell]
        return own.mean().where(own.count() > len(own) / 2).to_numpy()


def at_common_sites(curve: Curve, session: StudySession, by_arm: bool = False) -> np.ndarray:
    """A session's map at `SITES`, mirrored. All NaN if it is not known whether to mirror it."""
    mirrored = session.side == "left" if by_arm else session.mirrored
    positions = (curve.mirrored() if mirrored else curve).positions
    if mirrored is None or positions is None or not len(positions):
        return np.full(len(SITES), np.nan)
    distances = np.nan_to_num(np.linalg.norm(SITE_POSITIONS[:, None] - positions, axis=2), nan=1)
    nearest = curve.values[distances.argmin(axis=1)]
    return np.where(distances.min(axis=1) < _SAME_SITE_M, nearest, np.nan)


def grand_averages(section: Section) -> tuple[list[Average], list[Cell]]:
    """Average and test the section's curves, and give it the tables of both."""
    cells, comparisons = _cells(section)
    averages = _averages(cells)
    for average in averages:
        for first, second in comparisons:
            if first not in average.values or second not in average.values:
                continue
            active_on_right = {
                cells[cell][0].on_lesion_side and not cell.is_of_one_arm for cell in (first, second)
            }
            if average.axis == "channel" and len(active_on_right) > 1:
                average.clusters[first, second] = _OPPOSITE_SIDES
            else:
                average.clusters[first, second] = _test(average, first, second)
    if averages:
        section.tables["averages"] = "", pd.concat(chain.from_iterable(map(_rows, averages)))
    if tests := [row for average in averages for row in _test_rows(average)]:
        table = pd.DataFrame(tests)
        heading = "Cluster-permutation tests, each corrected within its own curve or map"
        section.tables["clusters"] = heading * bool(table["p_value"].notna().any()), table
    return averages, list(cells)


def _cells(section: Section) -> tuple[dict[Cell, Sequence[Entry]], list[tuple[Cell, Cell]]]:
    cells: dict[Cell, Sequence[Entry]] = {Cell(name): own for name, own in section.compared.items()}
    comparisons, standing = [], {name: Cell(name) for name in section.compared}
    for each in repeats(section):
        own = {Cell(each.group, each.factor, level): each.at(level) for level in each.levels}
        cells |= own
        comparisons.append((next(iter(own)), next(reversed(own))))
        for cell, entries in own.items():
            for name, compared in section.compared.items():
                is_same = cell.factor != "condition" and set(entries) == set(compared)
                if is_same and not standing[name].factor:
                    standing[name] = cell
    return cells, [(standing[a], standing[b]) for a, b in section.sample.pairs()] + comparisons


def _averages(cells: dict[Cell, Sequence[Entry]]) -> list[Average]:
    found: dict[Key, Average] = {}
    for cell, entries in cells.items():
        rows: dict[Key, dict[str, np.ndarray]] = {}
        for entry in entries:
            for curve in entry.curves:
                fits = (
                    curve.condition == cell.level if cell.factor == "condition" else curve.is_whole
                )
                if fits and len(curve.axes) == 1 and curve.values.size > 1:
                    key = Key(curve.name, curve.region, curve.muscle)
                    if key not in found:
                        found[key] = _blank(curve)
                    values = _on_grid(curve, found[key], entry.session, cell.is_of_one_arm)
                    if np.isfinite(values).any():
                        rows.setdefault(key, {})[entry.session.participant] = values
        for key, own in rows.items():
            found[key].values[cell] = pd.DataFrame.from_dict(own, orient="index")
    return [average for average in found.values() if average.values]


def _blank(curve: Curve) -> Average:
    ((axis, points),) = curve.axes.items()
    if axis == "channel":
        return Average(curve, axis, np.array(SITES))
    if len(points) > _MOST_POINTS:
        points = np.linspace(points.min(), points.max(), _MOST_POINTS)
    return Average(curve, axis, points)


def _on_grid(curve: Curve, average: Average, session: StudySession, by_arm: bool) -> np.ndarray:
    if average.axis == "channel":
        return at_common_sites(curve, session, by_arm)
    own = curve.axes[average.axis]
    if np.array_equal(own, average.points):
        return curve.values
    return np.interp(average.points, own, curve.values, np.nan, np.nan)


def _test(average: Average, first: Cell, second: Cell) -> list[Cluster] | str:
    sets, paired = [average.values[first], average.values[second]], first.group == second.group
    if paired:
        sets = list(sets[0].align(sets[1], join="inner", axis=0))
    neighbours = None
    if average.axis == "channel":
        distances = np.linalg.norm(SITE_POSITIONS[:, None] - SITE_POSITIONS, axis=2)
        used = pd.concat(sets).notna().all().to_numpy()
        if used.sum() > 1:
            spacing = np.median(np.sort(distances[np.ix_(used, used)], axis=1)[:, 1])
            neighbours = distances < _NEIGHBOUR_RATIO * spacing
    try:
        return cluster_test(sets[0].to_numpy(), sets[1].to_numpy(), paired, neighbours)
    except CannotTestError as error:
        return str(error)


def _labels(average: Average) -> dict[str, str]:
    curve = average.example
    return {"curve": curve.name, "region": curve.region, "muscle": curve.muscle}


def _rows(average: Average) -> Iterator[pd.DataFrame]:
    is_map = average.axis == "channel"
    for cell, own in average.values.items():
        columns = {"group": cell.group, "factor": cell.factor, "level": cell.level}
        place = {
            "x": np.nan if is_map else average.points,
            "site": average.points if is_map else "",
        }
        numbers = {"n": own.count(), "mean": average.mean(cell), "sem": own.sem()}
        rows = _labels(average) | columns | {"axis": average.axis} | place | numbers
        yield pd.DataFrame(rows | {"unit": average.example.unit}).dropna(subset="mean")


def _test_rows(average: Average) -> Iterator[dict[str, object]]:
    """The strongest cluster of each comparison, and any other with p up to 0.1."""
    for (first, second), found in average.clusters.items():
        row: dict[str, object] = {**_labels(average), "first": first.text, "second": second.text}
        row |= dict.fromkeys(("from", "to", "sites", "sum_of_t", "p_value", "note"))
        if isinstance(found, str) or not found:
            yield row | ({"note": found} if found else {"p_value": 1.0, "note": "No cluster."})
            continue
        strongest, *others = sorted(found, key=lambda cluster: -abs(cluster.mass))
        for cluster in (strongest, *(each for each in others if each.p_value <= 0.1)):
            points = average.points[cluster.points]
            where = {"from": points[0], "to": points[-1]}
            where = {"sites": " ".join(points)} if average.axis == "channel" else where
            yield row | where | {"sum_of_t": cluster.mass, "p_value": cluster.p_value}
