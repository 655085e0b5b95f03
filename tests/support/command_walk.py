"""Random histories of a study through its commands, which must all agree on what it holds.

The walk keeps its own account of each session's person, arm, visit, feedback and marks. It takes
that from what it typed, and from what the protocol was given, never from the catalogue.
"""

import csv
import itertools
import json
import random
import re
import shutil
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest import mock

from typer.main import get_command
from typer.testing import CliRunner

from cortirig.cli.main import build_app
from rig.config.load import load_rig
from rig.errors import CortirigError
from rig.operator import Command
from rig.protocol.loading import load_protocol
from rig.recording.marks_file import EyeMark, read_marks, write_marks
from rig.recording.paths import companions, journal_path
from rig.session import Session, plan_session
from support.study_walk import PROTOCOL, RIG, Counting, Meddler

PEOPLE, ARMS, VISITS = ("007", "P02", "P03"), ("left", "right"), (1, 2, 3)
PLAN = """visits = 3
seed = {seed}
[[steps]]
protocol = "mvt.py"
[[steps]]
protocol = "task.py"
allocate = {{ feedback = {choices} }}
"""
METHOD = """from analysis.result import MethodResult

MEASURES = {"mark_count": "Marks"}

def run(request):
    count = len(request.recording.eye_marks or ())
    return MethodResult("Marks", "Counted.", None, 1, {"mark_count": count}, methods="Counted.")
"""
_FEEDBACK = '''strength_nm: float = 20.0
        """What it finds."""
        feedback: str = "unallocated"'''


@dataclass
class Known:
    """What is true of one real session."""

    path: Path
    protocol: str
    person: str
    arm: str
    visit: int
    feedback: str
    state: str
    """complete, stopped, cut off or closed."""
    marks: int = 0
    is_excused: bool = False
    """Whether a later session went on, with a reason, despite this one's feedback."""
    is_reassigned: bool = False
    started: str = ""

    @property
    def labels(self):
        return self.person, self.arm, self.visit


def person(spelling):
    """The walk's own rule for IDs: any letter case, and no leading zeros."""
    return next(who for who in PEOPLE if who.lstrip("0") == str(spelling).upper().lstrip("0"))


class CommandWalk:
    def __init__(self, folder, seed):
        self.random, self.seed = random.Random(seed), seed
        self.root, self.folder, self.drive = folder, folder / "study", folder / "drive"
        self.folder.mkdir()
        self.drive.mkdir()
        self.rig_file = self.folder / "rig.toml"
        self.rig_file.write_text(f'copy_dir = "../drive"\n{RIG}', "utf-8")
        for name in ("mvt", "task"):
            (self.folder / f"{name}.py").write_text(_source(name), "utf-8")
        (folder / "marks.py").write_text(METHOD, "utf-8")
        self.choices = ["real-feedback", "sham-feedback"]
        self._write_plan()
        self.edit_table()
        self.numbers, self.known = itertools.count(1), []
        self.history, self.counts = [], Counter()

    def run(self, steps):
        changes = [self.visit] * 5 + [self.correct] * 4 + [self.mark] * 2
        changes += [self.close, self.recover, self.rehearse, self.import_, self.rename, self.move]
        changes += [self.edit_table, self.edit_plan, self.lose_enrolment, self.change_drive]
        readers = [self.check_files, self.check_study, self.check_export, self.check_copy]
        readers += [self.check_report]
        self.visit(ending="complete")
        for _ in range(steps):
            step = self.random.choice(changes if self.random.random() < 0.85 else readers)
            self.history.append(step.__name__)
            self.counts[step.__name__] += 1
            step()
            self.check_status()
        for check in readers:
            self.history.append(check.__name__)
            check()
        return self.counts

    # Commands that write

    def visit(self, ending=None):
        who, arm = self.random.choice(PEOPLE), self.random.choice(ARMS)
        number = 1 if ending else self.random.choice([1, 1, 2, 2, 3])
        if left := [one for one in self.known if one.state in ("stopped", "cut off")]:
            who, arm, number = self.random.choice([*(k.labels for k in left), (who, arm, number)])
        self._ending, self._asked = ending, (who, arm, number)
        self.history.append(self._asked)
        typed = ["--participant", self.random.choice([who, who.lower()]), "--side", arm]
        command = ["visit", "--rig", self.rig_file, *typed, "--visit", number, "--no-analysis"]
        with mock.patch("cortirig.cli.visit.run_in_terminal", self._sit):
            said = self._try(*command).output
            if "To continue anyway" in said:
                self._check_doubt_is_founded(said, who, number)
                self._try(*command, "--reason", "The PI decided")

    def rehearse(self):
        who, rig = self.random.choice(PEOPLE), load_rig(self.rig_file)
        for name in ("mvt", "task"):
            protocol = self.folder / f"{name}.py"
            plan = plan_session(protocol, rig, who, side="left", visit=1, emulated=True)
            Session(plan, [], Counting(self.numbers)).run()

    def correct(self):
        one = self.random.choice(self.known)
        together = [k for k in self.known if k.labels == one.labels]
        label, flag, values = self.random.choice(
            [("person", "--participant", PEOPLE)] * 2
            + [("arm", "--side", ARMS), ("visit", "--visit", VISITS)]
        )
        value = self.random.choice(values)
        for known in together if self.random.random() < 0.7 else [one]:
            self.history.append((known.path.name, flag, value))
            before = known.path.exists() and known.path.read_bytes()
            self._do("correct", known.path, flag, value, "--reason", "A mistake")
            assert before == (known.path.exists() and known.path.read_bytes()), "it was edited"
            known.is_reassigned |= label == "person" and value != known.person
            setattr(known, label, value)

    def close(self):
        for known in [k for k in self.known if k.state in ("stopped", "cut off")][:1]:
            self._do("correct", known.path, "--close", "--reason", "Too tired")
            known.state = "closed"

    def recover(self):
        for known in [k for k in self.known if k.state == "cut off"][:1]:
            self._do("recover", known.path)
            known.state = "stopped"

    def mark(self):
        """Through `view`, with an operator in the place of its window."""
        known = self.random.choice(self._finished())

        def operator(recording, *_):
            meta = recording.meta
            assert (person(meta.participant), meta.side, meta.visit) == known.labels, self.history
            marks = read_marks(recording.path)
            assert len(marks) == known.marks, self.history
            start_s = float(recording.reference.times_of(len(marks) + 1))
            write_marks(
                recording.path, [*marks, EyeMark("bad_stretch", "", start_s, start_s + 0.02)]
            )
            return []

        window = mock.Mock(run_viewer=operator)
        with (
            mock.patch("cortirig.cli.commands.view.require_screen"),
            mock.patch("cortirig.cli.commands.view.find_spec"),
            mock.patch.dict("sys.modules", {"cortirig.viewer.app": window}),
        ):
            self._do("view", known.path)
        known.marks += 1

    def import_(self):
        """A vendor's file, which is corrected and marked before it is imported."""
        number, who = next(self.numbers), self.random.choice(PEOPLE)
        file, out = self.root / f"{number}.csv", self.folder / "data" / who / f"import{number}.h5"
        rows = "".join(f"{at / 100},{number * 100 + at * 7 % 31}\n" for at in range(100))
        file.write_text(f"time,force (N)\n{rows}", "utf-8")
        self._do("correct", file, "--side", "left", "--visit", 2, "--reason", "From the notes")
        write_marks(file, [EyeMark("bad_stretch", "", 0.7, 0.72)])
        self._do("import", file, "--out", out, "--participant", who)
        self.known.append(Known(out, "", who, "left", 2, "", "complete", marks=1))

    # What users do to the folder

    def edit_table(self):
        """As a spreadsheet saves it: sorted anew, without zeros, and with visits such as 1.0."""
        spell = self.random.choice([str, str.lower, lambda who: who.lstrip("0")])
        visit = self.random.choice(["{}", "{}.0"])
        groups = {who: self.random.choice(["stroke", "stroke", "control"]) for who in PEOPLE}
        rows = [
            f"{spell(who)},{groups[who]},{visit.format(number)},{self._score(who, number)}"
            for who in PEOPLE
            for number in VISITS
        ]
        self.random.shuffle(rows)
        self.groups = groups
        table = "\r\n".join(["id,group,visit,fugl_meyer", *rows])
        (self.folder / "participants.csv").write_text(table, "utf-8")

    def edit_plan(self):
        self.choices += [f"other-feedback-{len(self.choices)}"] * (self.random.random() < 0.3)
        self.choices = [*self.choices[1:], self.choices[0]]
        self._write_plan()

    def lose_enrolment(self):
        (self.folder / "enrolment.json").unlink(missing_ok=True)

    def change_drive(self):
        old, self.drive = self.drive, self.root / f"drive{next(self.numbers)}"
        old.rename(self.drive)
        text = self.rig_file.read_text("utf-8")
        self.rig_file.write_text(text.replace(f'/{old.name}"', f'/{self.drive.name}"'), "utf-8")

    def rename(self):
        known = self.random.choice(self._finished())
        self._move(known, known.path.with_name(f"renamed{next(self.numbers)}.h5"))

    def move(self):
        """The old way to correct an ID. A correction counts for more than the folder."""
        known, who = self.random.choice(self._finished()), self.random.choice(PEOPLE)
        home = [f for f in self.folder.glob("data/*/") if person(f.name) == who]
        if known.is_reassigned and home:
            self._move(known, home[0] / f"moved{next(self.numbers)}.h5")
        elif known.state == "complete" and home:
            self._move(known, home[0] / f"moved{next(self.numbers)}.h5")
            known.is_reassigned, known.person = who != known.person, who
            self.check_status()
            self._check_file(known)
            self._do("correct", known.path, "--participant", who, "--reason", "As it was moved")

    # Commands that read

    def check_status(self, folder=None, expected=None):
        listed = {}
        for visit in json.loads(self._do("status", folder or self.folder, "--json").stdout)[
            "visits"
        ]:
            who = person(visit["participant"])
            assert visit["fugl_meyer"] == self._score(who, visit["visit"]), self.history
            for step in (step for step in visit["steps"] if step["file"]):
                listed[self._key(step["file"])] = (who, visit["side"], visit["visit"])
        wanted = {self._key(k.path): k.labels for k in expected or self.known}
        assert listed == wanted, f"status: {listed} != {wanted}: {self.history}"
        self.counts["labels checked"] += len(wanted)

    def check_files(self):
        finished = self._finished()
        for known in self.random.sample(finished, min(len(finished), 3)):
            self._check_file(known)

    def check_study(self):
        wanted = {self._key(k.path): k for k in self._finished() if k.protocol != "mvt"}
        method = ["--method", self.root / "marks.py", "--jobs", 1, "--json"]
        results = json.loads(self._do("study", self.folder, *method).stdout)
        found = {self._key(row["file"]): row for row in results["sessions"]}
        assert found.keys() == wanted.keys(), f"study: {results['problems']}: {self.history}"
        for key, row in found.items():
            known = wanted[key]
            assert (person(row["participant"]), row["side"], row["visit"]) == known.labels
            assert row["group"] == self.groups[known.person], self.history
            assert row["fugl_meyer"] == self._score(known.person, known.visit), self.history
        with (self.folder / "results/measures.csv").open(encoding="utf-8-sig") as table:
            marks = {self._key(row["file"]): float(row["value"]) for row in csv.DictReader(table)}
        assert marks == {key: known.marks for key, known in wanted.items()}, self.history
        self.counts["labels checked"] += len(wanted)

    def check_export(self):
        """Always into the same data set, which must forget what was corrected."""
        out = self.root / "bids"
        self._try("export", self.folder, "--to", "bids", "--out", out, "--overwrite")
        found = Counter()
        for header in out.glob("sub-*/*/eeg/*.vhdr"):
            who, visit, arm = re.match(r"sub-(\w+?)_ses-(\d+).*acq-(\w+?)_", header.name).groups()
            events = header.with_name(header.name.replace("eeg.vhdr", "events.tsv"))
            marks = events.read_text("utf-8").count("BAD_stretch") if events.exists() else 0
            assert "-feedback" not in header.with_suffix(".json").read_text("utf-8"), "unblinded"
            found[person(who), arm, int(visit), marks] += 1
        wanted = Counter((*known.labels, known.marks) for known in self._finished())
        if any(known.state == "cut off" and known.path.exists() for known in self.known):
            shutil.rmtree(out)  # It may hold an earlier state of that one.
        else:
            assert found == wanted, f"export: {found} != {wanted}: {self.history}"
            self.counts["labels checked"] += len(wanted)

    def check_copy(self):
        """The drive alone must be the same study."""
        self._do("copy", "--rig", self.rig_file, *["--verify"] * self.random.randrange(2))
        assert "second copy" not in self._do("status", self.folder).output, self.history
        if all(known.state != "cut off" for known in self.known):
            self.check_status(self.drive)
        for known in self._finished():
            assert len(read_marks(self.drive / self._key(known.path))) == known.marks, self.history

    def check_report(self):
        who, arm, number = labels = self.random.choice(self._finished()).labels
        asked = ["--participant", who, "--side", arm, "--visit", number, "--no-analysis"]
        page = Path(self._do("report", self.folder, *asked).stdout.split(": ", 1)[1].strip())
        text = page.read_text("utf-8")
        for known in self._finished():
            link = rf'"(\.\./{known.path.parent.name}/)?{known.path.stem}\.quality\.html"'
            is_namesake = sum(other.path.name == known.path.name for other in self.known) > 1
            if known.protocol and not is_namesake:
                assert bool(re.search(link, text)) == (known.labels == labels), self.history

    def _check_file(self, known):
        said = self._do("info", known.path, "--json").stdout
        info = json.loads(said)
        assert (person(info["participant"]), info["side"], info["visit"]) == known.labels
        del (info["step"] or {"plan_text": ""})["plan_text"]
        assert "-feedback" not in json.dumps(info), "unblinded"
        method = ["--method", self.root / "marks.py", "--no-report", "--json", "--overwrite"]
        analysed = self._do("analyze", known.path, "--out", self.root / "out", *method)
        results = json.loads(analysed.stdout)
        source = results["source"]
        assert (person(source["participant"]), source["side"], source["visit"]) == known.labels
        assert len(results["marks"]) == known.marks, self.history
        self.counts["labels checked"] += 2

    # Sessions

    def _sit(self, plan, check):
        """Stands in for the terminal and the devices."""
        meta, (who, arm, number) = plan.meta, self._asked
        known = next((k for k in self.known if k.path == plan.path), None)
        if known:
            assert known.state != "closed" and known.labels == self._asked, self.history
            self.counts["resumes checked"] += 1
        else:
            known = Known(plan.path, meta.protocol, *self._asked, meta.settings["feedback"], "")
            self._check_allocation(known, meta)
            self.known.append(known)
        if meta.protocol == "task":
            source = next(k for k in self.known if k.started == meta.calibration["measured"])
            assert (source.person, source.arm) == (who, arm), f"another's MVT: {self.history}"
            self.counts["targets checked"] += 1
        ending = self._ending or self.random.choice(
            ["complete"] * 5 + ["stop", "kill", "late kill"]
        )
        self.history.append((meta.protocol, ending, plan.path.name))
        stop = [Meddler(lambda send: send(Command("stop")))] * (ending in ("stop", "kill"))
        session = Session(plan, stop, Counting(self.numbers))
        plan.path.parent.mkdir(parents=True, exist_ok=True)
        if ending in ("complete", "stop"):
            is_whole = session.run().meta.ending == "completed"
            known.state = "complete" if is_whole else "stopped"
        else:
            session._record()
            known.state = "cut off"
        known.started = meta.started
        if ending == "late kill":
            self._repeat_after_late_kill(known, who, arm, number)
        if known.state != "complete" or ending == "late kill":
            raise CortirigError("It ended early.")

    def _repeat_after_late_kill(self, known, who, arm, number):
        typed = ["--participant", who, "--side", arm, "--visit", number, "--no-analysis"]
        declined = mock.Mock(side_effect=CortirigError("Not now."))
        with mock.patch("cortirig.cli.visit.run_in_terminal", declined):
            self._try("visit", "--rig", self.rig_file, *typed)
        assert not journal_path(known.path).exists(), f"not recovered: {self.history}"
        known.state = "complete"

    def _check_allocation(self, new, meta):
        earlier = [k for k in self.known if k.person == new.person and k.protocol == "task"]
        if meta.step.reason and any("allocation" in text for text in meta.step.departures):
            for known in earlier:
                known.is_excused = True
        elif new.protocol == "task":
            had = {known.feedback for known in earlier if not known.is_excused}
            assert had <= {new.feedback}, f"{new.person} changed arms unnoticed: {self.history}"
            self.counts["allocations checked"] += bool(had)

    def _check_doubt_is_founded(self, said, who, number):
        """A refusal needs a cause: a first visit that is missing, or a correction."""
        self.counts["refusals"] += 1
        if "contradicts" in said:
            assert any(known.is_reassigned for known in self.known), f"{said}: {self.history}"
        else:
            own = [known for known in self.known if known.person == who and known.protocol]
            assert number > 1 and not own, f"{said}: {self.history}"

    # Helpers

    def _try(self, *words):
        return CliRunner().invoke(_app(), list(map(str, words)), catch_exceptions=False)

    def _do(self, *words):
        result = self._try(*words)
        assert result.exit_code == 0, f"{words}: {result.output}: {self.history}"
        return result

    def _finished(self):
        return [known for known in self.known if known.state != "cut off"]

    def _key(self, path):
        return "/".join(Path(path).parts[-2:])

    def _score(self, who, visit):
        return 10 * (1 + PEOPLE.index(who)) + visit

    def _move(self, known, path):
        for file in [*companions(known.path), known.path]:
            file.rename(path.with_name(path.stem + file.name.removeprefix(known.path.stem)))
        known.path = path

    def _write_plan(self):
        text = PLAN.format(seed=self.seed, choices=json.dumps(self.choices))
        (self.folder / "study.toml").write_text(text, "utf-8")


@cache
def _app():
    """Built once, since that takes longer than most commands."""
    app = build_app()
    app.command_for_tests = get_command(app)
    return app


def _source(name):
    return PROTOCOL.format(name=name).replace("strength_nm: float = 0.0", _FEEDBACK)


_loaded = {}


def _protocol(path):
    """Loading a lab's file anew for every plan would take most of the time."""
    name = Path(path).stem
    if name not in _loaded:
        _loaded[name] = load_protocol(path)
    return _loaded[name]


def walk(folder: Path, seed: int, steps: int = 15) -> Counter:
    with ExitStack() as stack:
        for module in ("rig.session.plan", "rig.study.plan"):
            stack.enter_context(mock.patch(f"{module}.load_protocol", _protocol))
        stack.enter_context(mock.patch("rig.session.engine.copy_in_background"))
        stack.enter_context(
            mock.patch("typer.testing._get_command", lambda app: app.command_for_tests)
        )
        return CommandWalk(folder, seed).run(steps)
