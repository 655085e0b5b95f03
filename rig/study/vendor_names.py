"""Whose a vendor's file is, and of which visit, arm and task: from its path, as labs name them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import PurePosixPath

from rig.body.sides import Side, opposite
from rig.errors import CortirigError
from rig.study.participants import Participant

_VISIT = re.compile(r"(?<![a-z])(?:visit|session|sess?|timepoint|v|t)[-_ ]?(\d{1,2})(?![0-9])")
_SIDE = re.compile(r"(?<![a-z])(left|right)(?:[-_ ]?(?:arm|hand))?(?![a-z])")
_OF_THE_LESION = re.compile(
    r"(lesion|hemi[a-z]*|stroke)[-_ ]?(left|right)|(left|right)[-_ ]?(les|hemi|str)"
)
_LETTER = re.compile(r"(?<![a-z])([lr])(?:[-_ ]?(?:arm|hand))?(?![a-z0-9])")
_PARETIC = re.compile(
    r"(?<![a-z])(?:(non|un|less)|more)?[-_ ]?(?:paretic|affected|impaired)"
    r"(?:[-_ ]?(?:arm|hand|side))?(?![a-z])"
)
_JOINED = re.compile(r"(?<=[a-z])(?=(?:Left|Right|Pre|Post)(?![a-z]))")
_LEVEL = r"(?<![0-9])\d+ ?(?:%|pct|percent|mv[ct]|kg|nm|hz|deg)|mv[ct][-_ ]?[1-9]\d0?(?![0-9])"
_NUMBERED = re.compile(
    r"(?:sub|subj|subject|participant|id)?[-_ ]?(\d+)(?![0-9]|[-.]\d|[-_ ]?(?:day|week|month))"
)
_IN_TIME = ("screening", "baseline", "pre", "before", "mid", "post", "after", "followup")
_DEVICES = {"eeg", "emg", "force", "torque"}
_NO_TASK = {"run", "block", "part", "rec", "raw", "task", "sub", "subj", "subject", "r", "acq"}


@dataclass(frozen=True)
class Naming:
    participant: str
    visit: str | None
    """As it is spelt: "2" or "post"."""
    side: Side | None
    words: tuple[str, ...]
    """The rest of the path, which may tell a task."""
    session_key: str
    """The same for the files that different devices wrote at one time."""


def read_name(
    name: PurePosixPath, rows: Sequence[Participant], arms_by_letter: bool = False
) -> Naming | None:
    """`name` is within the data folder. None if it fits nobody in the table."""
    stem = name.name.partition(".")[0] if name.name.lower().endswith(".gz") else name.stem
    parts = [_JOINED.sub("_", part).casefold() for part in (*name.parts[:-1], stem)]
    listed = [row for row in rows if _lists(row, name)]
    owners = {row.id: None for row in listed} or _owners(parts, rows)
    if len(owners) > 1:
        raise CortirigError(
            f"Its name fits {' and '.join(owners)}.",
            remedy="Give the participants table a column called file that says whose it is.",
        )
    if not owners:
        return None
    ((owner, span),) = owners.items()
    if span:
        at, start, stop = span
        parts[at] = f"{parts[at][:start]}_{parts[at][stop:]}"
    parts = (
        [re.sub(_as_word(owner), "_", part) for part in parts] if not owner.isdecimal() else parts
    )
    text = "/".join(parts).replace("follow-up", "followup").replace("follow_up", "followup")
    session_key = "_".join(w for w in re.findall(r"[^\W\d_]+|\d+", text) if w not in _DEVICES)

    labels = [row.visit for row in rows if row.visit and not row.visit.isdecimal()]
    visit, text = _visit(text, labels)
    if len(listed) == 1 and listed[0].visit:
        visit = listed[0].visit
    lesion_side = next((r.lesion_side for r in rows if r.id == owner and r.lesion_side), None)
    side, text = _arm(text.split("/"), span[0] if span else -1, lesion_side, arms_by_letter)
    words = [w for w in re.findall(rf"{_LEVEL}|[^\W\d_]+", text) if w not in _DEVICES | _NO_TASK]
    return Naming(owner, visit, side, tuple(dict.fromkeys(words)), session_key)


def letters_are_arms(names: Iterable[PurePosixPath]) -> bool:
    """An R may stand for rest or for a repeat, unless there is an L too."""
    return any("l" in _LETTER.findall(str(name.with_suffix("")).casefold()) for name in names)


def _arm(
    parts: list[str], own: int, lesion_side: Side | None, by_letter: bool
) -> tuple[Side | None, str]:
    """The tested arm, and the path without it. The person's own folder or file is `parts[own]`."""
    sides: set[Side] = set()
    for at, part in enumerate(parts):
        # Above the person, a bare "left" may as well sort people by their lesion.
        is_own = at >= own % len(parts)
        if _OF_THE_LESION.search(part):
            continue
        for pattern in (_SIDE, _LETTER) if by_letter else (_SIDE,):
            for match in pattern.finditer(part):
                if is_own or match[0] != match[1]:
                    sides.add("left" if match[1].startswith("l") else "right")
                    parts[at] = pattern.sub("_", parts[at])
    text = "/".join(parts)
    if not sides and (paretic := _PARETIC.search(text)):
        if lesion_side:
            return lesion_side if paretic[1] else opposite(lesion_side), _PARETIC.sub("_", text)
        if paretic[1] and _PARETIC.search("/".join(parts[own:])):
            raise CortirigError(
                f"Its path says {paretic[0].strip('-_ ')}, but not which arm that is.",
                remedy="Give the participants table a lesion_side, or put left or right in the "
                "file's name.",
            )
    return sides.pop() if len(sides) == 1 else None, text


def names_a_device(name: PurePosixPath) -> bool:
    return bool(set(re.findall(r"[a-z]+", name.as_posix().casefold())) & (_DEVICES - {"eeg"}))


def number_visits(labels: Sequence[str], rows: Sequence[Participant]) -> dict[str, int]:
    """Numbers stay, counted from 1. Words go by their meaning, or else by the table's order."""
    digits = {
        label: re.fullmatch(r"(?i)(?:v|visit|t|s|ses)?0*(\d{1,2})", label) for label in labels
    }
    if all(digits.values()):
        numbers = {label: int(found[1]) for label, found in digits.items() if found}
        return {label: n + (0 in numbers.values()) for label, n in numbers.items()}
    in_table = [row.visit.casefold() for row in rows if row.visit]

    def place(label: str) -> tuple[object, ...]:
        parts = re.findall(r"\d+|\D+", label)
        natural = [f"{int(part):020}" if part.isdecimal() else part for part in parts]
        if all(each.rstrip("0123456789") in _IN_TIME for each in known):
            return _IN_TIME.index(label.rstrip("0123456789")), natural
        return in_table.index(label) if label in in_table else len(in_table), natural

    known = {label.casefold() for label in labels}
    order = sorted(known, key=place)
    return {label: order.index(label.casefold()) + 1 for label in labels}


def _lists(row: Participant, name: PurePosixPath) -> bool:
    """Whether the row's `file` cell names it, with or without its folders and ending."""
    cell = next((row.extra[key] for key in ("file", "filename", "files") if key in row.extra), "")
    patterns = [each.strip().replace("\\", "/").casefold() for each in cell.split(";")]
    spellings = [
        str(each).casefold() for each in (name, name.name, name.stem, name.with_suffix(""))
    ]
    return any(s == p or fnmatchcase(s, p) for p in patterns if p for s in spellings)


def _as_word(identifier: str) -> str:
    """P1 is not in P10, but S001 is in S001R03."""
    after = r"(?![0-9])" if identifier[-1].isdigit() else r"(?![a-z])"
    return rf"(?<![a-z0-9]){re.escape(identifier.casefold())}{after}"


def _owners(
    parts: list[str], rows: Sequence[Participant]
) -> dict[str, tuple[int, int, int] | None]:
    """Each ID in the path, with the part and the letters that hold it."""
    found: dict[str, tuple[int, int, int] | None] = {}
    is_settled = False
    for at, part in enumerate(parts):
        spans = {}
        for identifier in dict.fromkeys(row.id for row in rows):
            if identifier.isdecimal():
                # Elsewhere in a name, a number is as likely a run or a date.
                match = _NUMBERED.match(part)
                fits = match and int(match[1]) == int(identifier) and not is_settled
                match = match if fits else None
            else:
                match = re.search(_as_word(identifier), part)
            if match:
                spans[identifier] = match.span()
        for identifier, (start, stop) in spans.items():
            if not any(
                a <= start and stop <= b and b - a > stop - start for a, b in spans.values()
            ):
                found.setdefault(identifier, (at, start, stop))
                # A folder such as "1_controls" may be numbered only to keep the order.
                is_settled |= not (part[0].isdecimal() and stop < len(part))
    return found


def _visit(text: str, labels: list[str]) -> tuple[str | None, str]:
    """The visit that a path names, and the path without it."""
    if match := re.search(r"(?<![a-z])ses-([a-z0-9]+)", text):
        return match[1], text.replace(match[0], "_")
    for label in sorted(labels, key=len, reverse=True):
        if re.search(_as_word(label), text):
            return label, re.sub(_as_word(label), "_", text)
    if match := _VISIT.search(text) or re.search(
        rf"(?<![a-z])((?:{'|'.join(_IN_TIME)})\d?)(?![a-z])", text
    ):
        return match[1], text.replace(match[0], "_")
    return None, text
