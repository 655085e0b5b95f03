"""The study's plan, study.toml: its visits, their steps, the analysis settings and questions."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PositiveInt, PrivateAttr, field_validator

from rig.body.signals import DIRECTIONS
from rig.config.load import parse_toml
from rig.config.typed import has_doubtful_commas, line_of, strict_toml
from rig.errors import ConfigError, ProtocolError, suggest
from rig.protocol.base import Protocol
from rig.protocol.loading import load_protocol
from rig.settings import Settings
from rig.study.questions import Question
from rig.tables import read_text

PLAN_FORMAT = 1
PLAN_NAME = "study.toml"


class Step(Settings):
    protocol: str
    """A protocol's name, or its .py file relative to the plan."""
    name: str = ""
    """What ties recordings to it. By default the protocol's, with -practice, -2 and so on."""
    settings: dict[str, Any] = {}
    practice: bool = False
    """Recorded, but never analysed."""
    visits: Annotated[tuple[PositiveInt, ...], Field(min_length=1)] | None = None
    """Only at these."""
    counterbalance: str = ""
    """Steps with the same label take each other's places, from one participant to the next."""
    allocate: dict[str, Annotated[tuple[Any, ...], Field(min_length=2)]] = {}
    """Settings of which each participant gets one of these values, unknown to the operator."""

    @field_validator("protocol")
    @classmethod
    def _on_any_system(cls, protocol: str) -> str:
        return protocol.replace("\\", "/")

    @property
    def is_own_file(self) -> bool:
        return self.protocol.lower().endswith(".py")

    @property
    def protocol_name(self) -> str:
        """As a recording has it, unless a lab's file names its protocol otherwise."""
        return as_name(Path(self.protocol).stem if self.is_own_file else self.protocol)

    def runs(self, cls: type[Protocol], source: str = "") -> bool:
        """`source` is what `cls` was loaded from: a lab's file may name its protocol freely."""
        is_its_file = self.is_own_file and self.protocol_name == as_name(Path(source).stem)
        return is_its_file or self.protocol_name == as_name(cls.name)


class StudyPlan(Settings):
    format: int = PLAN_FORMAT
    visits: Annotated[int, Field(ge=1, le=999)] = 1
    seed: int = 0
    """Of the counterbalancing and the allocation."""
    steps: tuple[Step, ...] = ()
    analysis: dict[str, dict[str, Any]] = {}
    """By method. `analysis.planned` checks these."""
    questions: tuple[Question, ...] = ()
    """What the study asks. Every other test is exploratory."""
    retest: tuple[PositiveInt, ...] = ()
    """The visits between which nothing should change, from which reliability is estimated."""

    _path: Path = PrivateAttr(Path(PLAN_NAME))
    _text: str = PrivateAttr("")

    @property
    def path(self) -> Path:
        return self._path

    @property
    def text(self) -> str:
        return self._text

    def where(self, *keys: str | int) -> str:
        line = line_of(self._text, *keys)
        return f"{self._path.name}, line {line}" if line else self._path.name

    def source_of(self, step: Step) -> str:
        """What `load_protocol` takes."""
        return str(self._path.parent / step.protocol) if step.is_own_file else step.protocol

    def is_at(self, step: Step, visit: int) -> bool:
        return step.visits is None or visit in step.visits


def load_plan(folder: str | Path, *, own_files: bool = False) -> StudyPlan | None:
    """The plan in a study's folder, if it has one.

    Checking a step that names a lab's .py file runs that file, so it takes `own_files`.
    """
    found = sorted(Path(folder).glob("".join(f"[{c}{c.upper()}]" for c in PLAN_NAME)))
    return parse_plan(read_text(found[0]), found[0].absolute(), own_files) if found else None


def parse_plan(
    text: str, path: Path, own_files: bool = False, check_steps: bool = True
) -> StudyPlan:
    text = strict_toml(text, path.name)
    blank = StudyPlan()
    blank._path, blank._text = path, text
    values = _lowered(parse_toml(text, path.name, PLAN_FORMAT), blank)
    if not values:
        raise ConfigError(f"{path.name} is empty.", remedy="Restore it, or remove the file.")
    for key in ("steps", "questions"):
        if isinstance(values.get(key), dict):
            raise ConfigError(f"{blank.where(key)}: write [[{key}]], with two pairs of brackets.")
    _refuse_misplaced(values, blank)
    _refuse_misplaced_below_questions(values, blank)
    plan = StudyPlan.parse(values, blank.where)
    plan._path, plan._text = path, text
    if plan.format != PLAN_FORMAT:
        raise ConfigError(f"{plan.where('format')}: set format = {PLAN_FORMAT}.")
    _check_retest(plan)
    steps: list[Step] = []
    classes: dict[int, type[Protocol]] = {}
    for place, step in enumerate(plan.steps):
        step, cls = _checked(plan, place, step, own_files) if check_steps else (step, None)
        classes |= {place: cls} if cls else {}
        steps.append(step.model_copy(update={"name": _free_name(plan, place, step, steps)}))
    for visit in range(1, plan.visits + 1):
        if steps and not any(plan.is_at(step, visit) for step in steps):
            raise ConfigError(
                f"{plan.where('visits')}: visit {visit} has no step. Give it one, or lower visits."
            )
    plan = plan.model_copy(update={"steps": tuple(steps)})
    _check_calibrations(plan, classes)
    return plan


def as_name(text: str) -> str:
    return text.strip().lower().replace("_", "-")


def _lowered(value: Any, plan: StudyPlan, *keys: str | int) -> Any:
    if isinstance(value, list):
        return [_lowered(item, plan, *keys, place) for place, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    lowered: dict[str, Any] = {}
    for key, item in value.items():
        if as_name(key) in map(as_name, lowered):
            raise ConfigError(f"{plan.where(*keys, key)}: {key} is given twice. Remove one.")
        lowered[key.lower()] = _lowered(item, plan, *keys, key)
    return lowered


def _refuse_misplaced(values: dict[str, Any], plan: StudyPlan) -> None:
    """A line below a step belongs to it, whatever it was meant for."""
    steps = values.get("steps")
    for place, step in enumerate(steps if isinstance(steps, list) else ()):
        for key, value in step.items() if isinstance(step, dict) else ():
            if key == "visits" and isinstance(value, int):
                remedy = f"For only that visit, write [{value}]. Their number goes at the top."
            elif key in Step.model_fields:
                continue
            elif key in StudyPlan.model_fields:
                remedy = "Move it above the first step."
            else:
                remedy = f"{suggest(key, Step.model_fields)} A protocol's settings go in "
                remedy += "settings = { ... }."
            where = plan.where("steps", place, key)
            raise ConfigError(f"{where}: a step cannot have {key} = {value}.", remedy=remedy)


def _refuse_misplaced_below_questions(values: dict[str, Any], plan: StudyPlan) -> None:
    questions = values.get("questions")
    for place, question in enumerate(questions if isinstance(questions, list) else ()):
        for key in question if isinstance(question, dict) else ():
            if key in StudyPlan.model_fields:
                raise ConfigError(
                    f"{plan.where('questions', place, key)}: a question cannot have {key}.",
                    remedy="Move this line to the top of the file. To use only some visits in "
                    "this question, write where = { visit = [1, 2] }.",
                )


def _check_retest(plan: StudyPlan) -> None:
    if plan.retest and (len(plan.retest) < 2 or len(set(plan.retest)) < len(plan.retest)):
        raise ConfigError(
            f"{plan.where('retest')}: a retest needs two or more different visits.",
            remedy="Write, for example, retest = [1, 2].",
        )
    if plan.steps and max(plan.retest, default=1) > plan.visits:
        raise ConfigError(
            f"{plan.where('retest')}: there is no visit {max(plan.retest)}, since visits = "
            f"{plan.visits} at the top. Correct one of them."
        )


def as_fields(values: Mapping[str, Any], model: type[Settings]) -> dict[str, Any]:
    """With each key spelled as the model has it."""
    spelled = {as_name(name): name for name in model.model_fields}
    return {spelled.get(as_name(key), key): value for key, value in values.items()}


def _checked(
    plan: StudyPlan, place: int, step: Step, own_files: bool
) -> tuple[Step, type[Protocol] | None]:
    where = partial(plan.where, "steps", place)
    if step.visits and max(step.visits) > plan.visits:
        raise ConfigError(
            f"{where('visits')}: there is no visit {max(step.visits)}, since visits = "
            f"{plan.visits} at the top. Correct one of them."
        )
    label = step.counterbalance.strip().lower()
    if label and [one.counterbalance.strip().lower() for one in plan.steps].count(label) < 2:
        raise ConfigError(
            f"{where('counterbalance')}: no other step has the label {step.counterbalance!r}. "
            "Give it to every step that this one changes places with."
        )
    step = step.model_copy(update={"counterbalance": label})
    if step.is_own_file and not own_files:
        return step, None
    try:
        cls = load_protocol(plan.source_of(step)).cls
    except ProtocolError as error:
        raise ConfigError(f"{where('protocol')}: {error}") from None
    if step.practice and cls.name == "mvt":
        raise ConfigError(
            f"{where('practice')}: an MVT always sets the targets that follow. Remove this line."
        )
    settings, allocate = (as_fields(one, cls.Settings) for one in (step.settings, step.allocate))
    cls.Settings.parse(settings, partial(where, "settings"))
    for key, choices in allocate.items():
        if key in settings:
            raise ConfigError(f"{where('allocate', key)}: {key} is in settings too. Remove one.")
        line = line_of(plan.text, "steps", place, "allocate", key) or 1
        if has_doubtful_commas(plan.text.split("\n")[line - 1].partition("#")[0]):
            raise ConfigError(
                f"{where('allocate', key)}: some commas may be decimal commas.",
                remedy="Put semicolons between the values, as in [1,5; 2].",
            )
        for choice in choices:
            cls.Settings.parse({**settings, key: choice}, partial(where, "allocate"))
    return step.model_copy(update={"settings": settings, "allocate": allocate}), cls


def _check_calibrations(plan: StudyPlan, classes: Mapping[int, type[Protocol]]) -> None:
    """Or it would show only with a participant in the chair. An MVT may lie outside the plan."""
    steps = plan.steps
    mvts = [place for place, cls in classes.items() if cls.name == "mvt"]
    mvts = [
        place
        for place in mvts
        if classes[place]
        .Settings.parse(steps[place].settings, "")
        .model_dump()
        .get("sets_targets", True)
    ]

    def directions(place: int) -> set[str]:
        cls = classes[place]
        return set(cls.efforts_used(cls.Settings.parse(steps[place].settings, ""), {}))

    def may_measure(place: int, effort: str) -> bool:
        """With no effort named, what an MVT measures depends on the rig."""
        is_open = not steps[place].settings.get("effort") and effort not in DIRECTIONS
        return is_open or effort in directions(place)

    def places(place: int) -> list[tuple[int, int]]:
        """Its first visit, with each place that it may take there."""
        label, visit = steps[place].counterbalance, min(steps[place].visits or [1])
        shared = [
            other
            for other, step in enumerate(steps)
            if label and step.counterbalance == label and plan.is_at(step, visit)
        ]
        return [(visit, one) for one in shared or [place]]

    for place, cls in classes.items():
        if not (mvts and cls.uses_mvt(cls.Settings.parse(steps[place].settings, ""))):
            continue
        earlier = [mvt for mvt in mvts if max(places(mvt)) < min(places(place))]
        lead = f"{plan.where('steps', place)}: {steps[place].name} needs an MVT"
        if not earlier:
            raise ConfigError(
                f"{lead}, and may come before the first.",
                remedy="Put the mvt step above it, at its first visit and not counterbalanced.",
            )
        needed = sorted(directions(place))
        if missing := [
            name for name in needed if not any(may_measure(one, name) for one in earlier)
        ]:
            raise ConfigError(
                f"{lead} in {', '.join(sorted(missing)).replace('_', ' ')}.",
                remedy=f'Give the mvt step effort = "{",".join(needed)}", or '
                'directions = "all" for a six-axis cell.',
            )


def _free_name(plan: StudyPlan, place: int, step: Step, earlier: list[Step]) -> str:
    visits = [visit for visit in range(1, plan.visits + 1) if plan.is_at(step, visit)]
    taken = {one.name for one in earlier if any(plan.is_at(one, visit) for visit in visits)}
    if name := as_name(step.name):
        if name in taken:
            raise ConfigError(
                f"{plan.where('steps', place, 'name')}: an earlier step is called {name}. "
                "Choose another name."
            )
        return name
    stem = step.protocol_name + "-practice" * step.practice
    names = (stem, *(f"{stem}-{number}" for number in range(2, len(earlier) + 2)))
    return next(name for name in names if name not in taken)
