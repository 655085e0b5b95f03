"""The study's participants table: participants.csv, .tsv or .xlsx beside rig.toml."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from rig.body.sides import Side
from rig.errors import CortirigError
from rig.system.files import remove_quietly
from rig.tables.cells import Row
from rig.tables.editing import with_row
from rig.tables.numbers import is_missing, parse_number
from rig.tables.table import TextTable, column_key, label_key, read_text_table
from rig.tables.writing import replace_file

__all__ = [
    "Participant",
    "add_participant",
    "column_names",
    "find_participant",
    "find_table",
    "read_participants",
    "read_visit_scores",
    "set_score",
    "write_template",
]

# "Affected side" is left out on purpose: some labs mean the arm by it, and some the hemisphere.
_HEADERS = {
    "id": "participant participant_id participant_code subject subject_id subj patient patient_id",
    "group": "cohort diagnosis",
    "side": "tested_side side_tested tested_arm arm_tested test_arm test_side tested_hand arm",
    "lesion_side": "lesion side_of_lesion lesion_hemisphere lesioned_hemisphere hemisphere "
    "affected_hemisphere stroke_side stroke_hemisphere",
    "dominant_side": "dominant dominant_arm dominant_hand handedness dominance",
    "fugl_meyer": "fugl_meyer_score fugl_meyer_ue fm fma fm_ue fma_ue ue_fm ue_fma fm_score",
    "visit": "visit_number session timepoint",
}
_FIELDS = {
    name.replace("_", ""): own for own, names in _HEADERS.items() for name in [own, *names.split()]
}
_SPELLINGS = [name for own, names in _HEADERS.items() for name in [own, *names.split()]]
_SIDES: dict[str, Side] = {"l": "left", "lt": "left", "left": "left"}
_SIDES |= {"r": "right", "rt": "right", "right": "right"}
_NEITHER = {"none", "no", "both", "bilateral", "ambidextrous", "mixed", "unknown", "a"}
_FIXED = ("group", "lesion_side", "dominant_side")  # the same at every visit
_WHOLE_NUMBER = re.compile(r"(\d{1,18})(?:[.,]0+)?")
_FUGL_MEYER_MAX = 226  # the whole assessment; the arm's motor part ends at 66


@dataclass(frozen=True)
class Participant:
    """One row of the participants table.

    Attributes:
        id: The participant's ID.
        group: The group, in lower case.
        side: The tested arm.
        lesion_side: The lesioned hemisphere.
        dominant_side: The dominant arm.
        fugl_meyer: The Fugl-Meyer score.
        visit: The visit that this row describes, or None for all visits.
        extra: The other columns, by name.
    """

    id: str
    group: str | None = None
    side: Side | None = None
    lesion_side: Side | None = None
    dominant_side: Side | None = None
    fugl_meyer: float | None = None
    visit: str | None = None
    extra: Mapping[str, str] = field(default_factory=dict, hash=False)


def find_table(folder: str | Path) -> Path | None:
    """Return the path of a study's participants table, or None if it has none.

    Args:
        folder: The study's folder.
    """
    names = {"participants.csv", "participants.tsv", "participants.xlsx"}
    found = sorted(path for path in Path(folder).glob("*") if path.name.lower() in names)
    # Saving the blank template as a workbook leaves the template behind.
    if len(found) > 1:
        found = [path for path in found if read_participants(path)] or found[:1]
    if len(found) > 1:
        raise CortirigError(
            f"{folder} has more than one participants table: "
            f"{', '.join(path.name for path in found)}. Keep one, and rename the others."
        )
    return found[0] if found else None


def write_template(path: str | Path) -> None:
    """Write a table (.csv or .tsv) that has the column names and no participants yet.

    Args:
        path: The participants table.
    """
    path = Path(path)
    separator = "\t" if path.suffix.lower() == ".tsv" else ","
    columns = [name for name in _HEADERS if name != "visit"]
    replace_file(path, (separator.join(columns) + "\n").encode("utf-8"))


def read_participants(path: str | Path) -> list[Participant]:
    """Read every row of the table. With a `visit` column, a participant may have several.

    Group, lesion side and dominant side need be typed in only one of a participant's rows, and so
    does the tested side if it never changes.

    Args:
        path: The participants table.
    """
    table, fields = _read(path)
    rows = {row.number: _parse_row(row, table, fields, path) for row in table.rows}
    people: dict[str, dict[int, Participant]] = {}
    for number, participant in rows.items():
        own = people.setdefault(participant.id.casefold(), {})
        for earlier, other in own.items():
            if _same(other.visit or "", participant.visit or ""):
                raise CortirigError(
                    f"{path}, row {number}, column id: {participant.id!r} is already in row "
                    f"{earlier}. Remove one row, or tell them apart in a column called visit."
                )
        own[number] = participant
    for own in people.values():
        rows |= _fill_in(own, path)
    return list(rows.values())


def column_names(path: str | Path) -> dict[str, str]:
    """Each column but the ID, from its name in the table to its field or its key in `extra`."""
    table, fields = _read(path)
    ours = {index: name for name, index in fields.items()}
    names = {column: ours.get(index, column) for index, column in enumerate(table.columns)}
    return {column: name for column, name in names.items() if name != "id"}


def find_participant(
    participants: Sequence[Participant], participant_id: str, visit: str | int | None = None
) -> Participant | None:
    """Return a participant's row, or None if the ID is not listed.

    If no row is for that visit, the result holds only what all the participant's rows share.

    Args:
        participants: The rows of the table.
        participant_id: The ID, in any letter case.
        visit: The visit whose row is wanted.
    """
    rows = [row for row in participants if row.id.casefold() == participant_id.casefold()]
    rows = rows or [row for row in participants if _same(row.id, participant_id)]
    if len({row.id for row in rows}) != 1:
        return None
    for row in rows:
        if row.visit is not None and visit is not None and _same(row.visit, str(visit)):
            return row
    if general := [row for row in rows if row.visit is None]:
        return general[0]
    side = rows[0].side if len({row.side for row in rows}) == 1 else None
    shared = {k: v for k, v in rows[0].extra.items() if all(r.extra.get(k) == v for r in rows)}
    return replace(rows[0], side=side, fugl_meyer=None, visit=None, extra=shared)


def read_visit_scores(path: Path) -> dict[str, float | None]:
    """Read one participant's Fugl-Meyer scores from a BIDS data set, by session.

    Args:
        path: The participant's sessions table.
    """
    table = read_text_table(path, ["session_id"])
    fields = {_field(name): index for index, name in enumerate(table.columns)}
    if not {"session_id", "fugl_meyer"} <= fields.keys():
        return {}
    fields = {"id": fields["session_id"], "fugl_meyer": fields["fugl_meyer"]}
    rows = (_parse_row(row, table, fields, path) for row in table.rows)
    return {row.id: row.fugl_meyer for row in rows}


def add_participant(path: str | Path, participant: Participant) -> None:
    """Append a row, keeping the table's layout. A missing table is created.

    Args:
        path: The participants table.
        participant: The new row.
    """
    path = Path(path)
    if not path.exists():
        write_template(path)
    values = {name: getattr(participant, name) for name in _HEADERS}
    _write_row(path, values | {column_key(name): cell for name, cell in participant.extra.items()})


def set_score(path: str | Path, participant_id: str, visit: int | None, score: float) -> None:
    """Enter a listed participant's Fugl-Meyer score. A visit that has no row is given one.

    Args:
        path: The participants table.
        participant_id: The ID, in any letter case.
        visit: The visit's number, or None for all visits.
        score: The Fugl-Meyer score.
    """
    path = Path(path)
    rows = read_participants(path)
    person = find_participant(rows, participant_id, visit)
    if person is None:
        raise CortirigError(f"{participant_id} is not in {path}. Add the participant first.")
    if person in rows and (visit is None or person.visit is not None):
        _write_row(path, {"fugl_meyer": score}, _read(path)[0].rows[rows.index(person)].number)
    else:
        add_participant(
            path, replace(person, visit=None if visit is None else str(visit), fugl_meyer=score)
        )


def _write_row(path: Path, values: Mapping[str, object], row: int | None = None) -> None:
    table, fields = _read(path)
    ours = {table.columns[index]: name for name, index in fields.items()}
    header = [ours.get(key, key) for key in map(column_key, table.header.cells)]
    given = {name: value for name, value in values.items() if value is not None}
    added = [name for name in given if name not in header]
    cells = {[*header, *added].index(name): value for name, value in given.items()}
    data = with_row(path, table, added, cells, row)
    # Try the edit on a copy, so that a row that cannot be read back never reaches the table.
    trial = path.with_name(f".new-{path.name}")
    replace_file(trial, data)
    try:
        read_participants(trial)
    except CortirigError as error:
        raise CortirigError(str(error).replace(str(trial), str(path))) from None
    finally:
        remove_quietly(trial)
    replace_file(path, data)


def _field(key: str) -> str:
    return _FIELDS.get(key.replace("_", ""), key)


def _same(first: str, second: str) -> bool:
    """Equal but for letter case, or for how a spreadsheet writes a number: 007, 7 and 7.0."""
    numbers = [_WHOLE_NUMBER.fullmatch(text) for text in (first, second)]
    if numbers[0] and numbers[1]:
        return int(numbers[0][1]) == int(numbers[1][1])
    return first.casefold() == second.casefold()


def _visit_label(cell: str) -> str | None:
    """A visit's number without decimals, or its name as it was typed."""
    if number := _WHOLE_NUMBER.fullmatch(cell):
        return number[1]
    return None if is_missing(cell) else cell


def _read(path: str | Path) -> tuple[TextTable, dict[str, int]]:
    """The table, and the position of each of our columns in it."""
    table = read_text_table(path, _SPELLINGS)
    fields = {}
    for name in _HEADERS:
        matches = [column for column in table.columns if _field(column) == name]
        matches = [name] if name in matches else matches
        if len(matches) > 1:
            raise CortirigError(
                f"{path}, row {table.header.number}: columns {' and '.join(matches)} could both "
                f"be {name}. Call the right one {name}."
            )
        if matches:
            fields[name] = table.columns.index(matches[0])
    if "id" not in fields:
        raise CortirigError(
            f"{path}, row {table.header.number}: there is no column called id, only "
            f"{', '.join(table.columns)}. Call the column of participant IDs id."
        )
    return table, fields


def _parse_row(row: Row, table: TextTable, fields: dict[str, int], path: str | Path) -> Participant:
    def cell(name: str) -> str:
        return row.cells[fields[name]] if name in fields else ""

    def where(name: str) -> str:
        return f"{path}, row {row.number}, column {table.columns[fields[name]]}"

    def side(name: str) -> Side | None:
        word = cell(name).casefold()
        if is_missing(word) or (name != "side" and word in _NEITHER):
            return None
        word = column_key(word).split("_")[0] if _is_one_side(word) else word
        if word not in _SIDES:
            raise CortirigError(
                f"{where(name)}: {cell(name)!r} is not a side. Type left or right (or L or R), "
                "or leave it empty."
            )
        return _SIDES[word]

    if not cell("id"):
        raise CortirigError(f"{where('id')}: the ID is missing. Type it, or remove the row.")
    score = math.nan
    if cell("fugl_meyer"):
        mark = table.decimal_mark(fields["fugl_meyer"])
        score = parse_number(cell("fugl_meyer"), mark, where("fugl_meyer"))
        if score < 0 or score > _FUGL_MEYER_MAX:
            raise CortirigError(
                f"{where('fugl_meyer')}: {score:g} is not a Fugl-Meyer score (0 to 66 for the "
                "arm). Correct it, or leave it empty if it is unknown."
            )
    return Participant(
        id=cell("id"),
        group=None if is_missing(cell("group")) else label_key(cell("group")),
        side=side("side"),
        lesion_side=side("lesion_side"),
        dominant_side=side("dominant_side"),
        fugl_meyer=None if math.isnan(score) else score,
        visit=_visit_label(cell("visit")),
        extra={
            name: row.cells[index]
            for index, name in enumerate(table.columns)
            if index not in fields.values() and row.cells[index]
        },
    )


def _is_one_side(words: str) -> bool:
    """Whether the words only name a side, as "left arm" and "right-handed" do."""
    nouns = {"arm", "hand", "handed", "side", "hemisphere"}
    return nouns.issuperset(column_key(words).split("_")[1:])


def _fill_in(rows: dict[int, Participant], path: str | Path) -> dict[int, Participant]:
    """One participant's rows, with what was typed once copied to every visit."""
    shared = {"id": next(iter(rows.values())).id}
    for name in (*_FIXED, "side"):
        typed = {value: number for number, row in rows.items() if (value := getattr(row, name))}
        if len(typed) == 1:
            shared[name] = next(iter(typed))
        elif typed and name in _FIXED:
            (first, first_row), (second, second_row), *_ = typed.items()
            raise CortirigError(
                f"{path}, row {second_row}, column {name}: {shared['id']} has {second!r} here "
                f"but {first!r} in row {first_row}. Correct one of them."
            )
    return {number: replace(row, **shared) for number, row in rows.items()}  # type: ignore[arg-type]
