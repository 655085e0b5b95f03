"""Random histories of a study's folder, through the real planner, engine and recovery.

Every sample and every MVT is a number that is never used twice, so a file's contents tell where
they came from, whatever its name and metadata say.
"""

import io
import itertools
import random
import shutil
from collections import Counter
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import h5py
import numpy as np

from mocks.runtime import VirtualRuntime
from rig.config.load import load_rig
from rig.errors import CortirigError
from rig.operator import Command
from rig.protocol.loading import load_protocol
from rig.recording import journal
from rig.recording.finish import recover
from rig.recording.paths import journal_path, recording_path
from rig.session import Observer, Session, plan_session
from rig.study.catalogue import Catalogue
from rig.system.files import scratch_folder

PEOPLE, ARMS = ("P01", "P02"), ("left", "right")
MISTYPED = {"P01": "PO1", "P02": "P0Z"}
RIG = """format = 1
mains_hz = 50
[devices.cell]
url = "serial://COM4"
rate = 20
columns = ["force"]
[devices.cell.channels.force]
unit = "N"
scale = 1
[torque]
channel = "cell.force"
lever_arm_m = 0.25
"""
PROTOCOL = '''from rig.protocol import Protocol, TrialSettings

class Quick(Protocol):
    """Two short trials."""

    class Settings(TrialSettings):
        strength_nm: float = 0.0
        """What it finds."""

    name = "{name}"
    needs = ("torque",)
    needs_mvt = name != "mvt"
    transitions = [("timeout", "rest", "push"), ("timeout", "push", "rest")]

    def plan(self):
        return ["push"] * 2

    def enter_rest(self):
        self.end_trial()
        if not self.finish_if_done():
            self.timeout(0.1)

    def enter_push(self):
        self.begin_trial()
        self.timeout(0.3)

    def enter_closing(self):
        self.timeout(0)

    def result(self):
        if self.ending == "completed":
            return {{"mvt_nm": {{"shoulder_abduction": self.settings.strength_nm}}}}
'''


class Slot(NamedTuple):
    person: str
    arm: str
    rehearsal: bool
    visit: int


class Counting(VirtualRuntime):
    """Its serial port prints the next unused numbers."""

    def __init__(self, numbers):
        super().__init__({})
        self._numbers, self._lines = numbers, -8

    def connect_serial(self, port, baud):
        return self

    def read(self, timeout_s):
        due, self._lines = int(20 * self.now()) - self._lines, int(20 * self.now())
        return "".join(f"{next(self._numbers)}\n" for _ in range(due)).encode()

    def write(self, data):
        pass

    def close(self):
        pass


class Meddler(Observer):
    """Acts once, a little way into the session."""

    def __init__(self, act):
        self._act = act

    def attached(self, send):
        self._send = send

    def status(self, status):
        if self._act and status.elapsed_s > 0.35:
            act, self._act = self._act, None
            act(self._send)


@lru_cache(maxsize=256)
def samples_in(data):
    """What any reader could still get out of a file's bytes."""
    found = set()
    if data.startswith(b"CORTIRIG-JOURNAL"):
        with suppress(CortirigError):
            file = io.BytesIO(data)
            file.name = "journal"
            for record in journal.read_records(file):
                if isinstance(record, journal.SampleRecord):
                    found.update(np.frombuffer(record.raw).tolist())
        return found
    with suppress(Exception), h5py.File(io.BytesIO(data), "r") as file:
        raw = file["streams/cell/raw"]
        found.update(raw[:10_000].ravel().tolist())
    return {value for value in found if value >= 1 and value % 1 == 0}


class Walk:
    def __init__(self, folder, seed):
        self.random, self.folder, self.data = random.Random(seed), folder, folder / "data"
        self.data.mkdir(parents=True)
        (folder / "rig.toml").write_text(RIG, encoding="utf-8")
        self._list(PEOPLE)
        self.rig = load_rig(folder / "rig.toml")
        self.numbers = itertools.count(1)
        self.slots, self.targets = {}, {}
        """By a session's seed, which is also the MVT that it finds."""
        self.backups, self.history, self.counts = [], [], Counter()
        self.current = self._anyone()

    def run(self, steps):
        """The product's steps may lose nothing; the user's own may, and move the baseline."""
        own = [self.record] * 3 + [self.resume] * 3 + [self.recover] * 2 + [self.rehearse]
        users = [self.copy_back] * 2 + [self.rename, self.move, self.damage, self.change_case]
        self._sit("mvt", self.current, "complete")
        for _ in range(steps):
            step = self.random.choice(own + users)
            self.history.append(step.__name__)
            self.counts[step.__name__] += 1
            if step in own:
                self._losing_nothing(step)
            else:
                step()
            self._check_target(self.random.choice([self.current, self._anyone()]))
        for path in self._files("*.journal"):
            self._losing_nothing(lambda path=path: self._recover(path))
        assert Catalogue.of_rig(self.rig).notices is not None
        return self.counts

    # The product's steps

    def record(self):
        if self.random.random() < 0.3:
            self.current = self._anyone()
        protocol = self.random.choice(["mvt", "task", "task"])
        if not self._sit(protocol, self.current):
            self._sit("mvt", self.current)

    def rehearse(self):
        self._sit("mvt", self.current._replace(rehearsal=True))

    def resume(self):
        asked = self.current if self.random.random() < 0.7 else self._anyone()
        protocols = self.random.sample(["mvt", "task"], 2)
        any(self._sit(protocol, asked, resume=True) for protocol in protocols)

    def recover(self):
        if journals := self._files("*.journal"):
            self._recover(self.random.choice(journals))

    # What users and their computers do

    def copy_back(self):
        """As a backup tool does it: older files come back, and newer ones stay."""
        if self.backups:
            share = self.random.choice([1, 0.6])
            for path, data in self.random.choice(self.backups).items():
                if self.random.random() < share:
                    path.parent.mkdir(exist_ok=True)
                    path.write_bytes(data)

    def rename(self):
        if files := self._files("*.h5", "*.journal"):
            path = self.random.choice(files)
            stem = self.random.choice(
                ["mvt_right_bad", "mvt_left_29990101-000000", "task_right_29990101-000000", "a"]
                + [recording_path(other).stem for other in files]
            )
            path.replace(
                path.with_name(stem + "".join(path.suffixes[-1 - (path.suffix != ".h5") :]))
            )

    def move(self):
        if files := self._files("*.h5", "*.journal"):
            path = self.random.choice(files)
            # Nothing could tell whose a file is that has a wrong ID and lies in a wrong folder.
            meant = [who for who, typo in MISTYPED.items() if typo.encode() in self._ids(path)]
            folder = self.data / self.random.choice(meant or [*PEOPLE, "elsewhere"])
            folder.mkdir(exist_ok=True)
            shutil.move(path, folder / path.name)

    def damage(self):
        if files := self._files("*.h5", "*.journal", "*.journal"):
            data = bytearray((path := self.random.choice(files)).read_bytes())
            # The first record of a journal says what the rest is, and so deserves more hits.
            end = self.random.choice([len(data), len(data), min(len(data), 300)])
            data[self.random.randrange(end)] ^= 1 << self.random.randrange(8)
            path.write_bytes(data)

    def change_case(self):
        self._list([self._any_case(person) for person in PEOPLE])
        folder = self.random.choice(sorted(self.data.iterdir()))
        if not (renamed := folder.with_name(folder.name.swapcase())).exists():
            folder.rename(renamed)

    # The checks

    def _losing_nothing(self, step):
        before = self._safe()
        step()
        assert before <= self._safe(), f"samples were lost: {self.history}"

    def _check_target(self, slot):
        if plan := self._plan("task", slot, self._any_case(slot.person)):
            self._check_plan(plan, slot)

    def _check_plan(self, plan, slot):
        calibration = plan.meta.calibration
        if plan.meta.protocol == "task" and not calibration.get("is_altered"):
            source = self.slots[calibration["mvt_nm"]["shoulder_abduction"]]
            assert source[:3] == slot[:3], f"{slot} got the MVT of {source}: {self.history}"
            self.counts["targets checked"] += 1
        if plan.earlier.parts:
            assert self.slots[plan.meta.seed] == slot, f"wrong resume: {self.history}"
            assert self.targets[plan.meta.seed] == calibration, f"new target: {self.history}"
            self.counts["resumes checked"] += 1

    def _recover(self, path):
        data = path.read_bytes()
        try:
            built = recover(path)
        except CortirigError:
            self.counts["recoveries refused"] += 1
            return
        self.counts["recovered apart" if built != recording_path(path) else "recovered"] += 1
        is_kept = any(kept.read_bytes() == data for kept in self._files("*.damaged-*"))
        assert is_kept or samples_in(data) <= samples_in(built.read_bytes()), self.history

    # Helpers

    def _sit(self, protocol, slot, ending=None, resume=False):
        typed, seed = self._any_case(slot.person), 1000 + len(self.slots)
        if not resume and self.random.random() < 0.1:
            typed = MISTYPED[slot.person]
        settings = {} if resume else {"strength_nm": seed}
        plan = self._plan(protocol, slot, typed, resume=resume, seed=seed, settings=settings)
        if plan is None:
            return False
        self._check_plan(plan, slot)
        if not resume:
            self.slots[seed], self.targets[seed] = slot, plan.meta.calibration
        ending = ending or self.random.choice(["complete", "stop", "kill", "kill"])
        self.history.append(f"({protocol}, {ending}, {plan.path.name})")
        self.counts[f"sessions: {ending}"] += 1
        at_kill = []

        def meddle(send):
            self._back_up()
            at_kill.append(journal_path(plan.path).read_bytes())
            if ending != "complete":
                send(Command("stop"))

        session = Session(plan, [Meddler(meddle)], Counting(self.numbers))
        if ending == "kill":
            plan.path.parent.mkdir(exist_ok=True)
            session._record()
            if at_kill:
                torn = self.random.choice([0, self.random.randrange(60)])
                journal_path(plan.path).write_bytes(at_kill[0][: len(at_kill[0]) - torn])
        else:
            session.run()
        self._back_up()
        return True

    def _plan(self, protocol, slot, typed, **options):
        with suppress(CortirigError):
            return plan_session(
                protocol,
                self.rig,
                typed,
                side=slot.arm,
                visit=slot.visit,
                emulated=slot.rehearsal,
                **options,
            )
        return None

    def _anyone(self):
        choose = self.random.choice
        return Slot(choose(PEOPLE), choose(ARMS), self.random.random() < 0.15, choose([1, 1, 2]))

    def _any_case(self, person):
        return self.random.choice([person, person.lower()])

    def _ids(self, path):
        data = path.read_bytes()
        return {part[:3].upper() for part in data.split(b'"participant": "')[1:]}

    def _list(self, people):
        (self.folder / "participants.csv").write_text("\n".join(["id", *people]), encoding="utf-8")

    def _files(self, *patterns):
        return [path for pattern in patterns for path in sorted(self.data.rglob(pattern))]

    def _back_up(self):
        self.backups.append({path: path.read_bytes() for path in self._files("*.h5", "*.journal")})

    def _safe(self):
        files = self._files("*.h5", "*.journal*")
        return set().union(*(samples_in(path.read_bytes()) for path in files))


@cache
def _protocol(name):
    """Loading a lab's file anew for every plan would take most of the time."""
    with scratch_folder() as folder:
        (folder / "quick.py").write_text(PROTOCOL.format(name=name), encoding="utf-8")
        return load_protocol(folder / "quick.py")


def walk(folder: Path, seed: int, steps: int = 12) -> Counter:
    no_quality_page = mock.patch("rig.session.engine.outcome_of", Path)
    with mock.patch("rig.session.plan.load_protocol", _protocol), no_quality_page:
        return Walk(folder, seed).run(steps)
