"""Choose the study, by its rig file."""

import json
from contextlib import suppress
from pathlib import Path

from PyQt6.QtWidgets import QFileDialog

from cortirig.console import style
from cortirig.console.pages.base import Page
from cortirig.console.training import STUDIES, training_rig
from rig.system.files import write_text_durably

_REMEMBERED = 8


class RigPage(Page):
    chosen = style.Signal(Path, bool)
    """The rig file, and whether it is for training."""

    def __init__(self, training_only: bool) -> None:
        super().__init__(
            "Which study?",
            "A study is a folder with a rig.toml, which describes the equipment. You do not "
            "need one for training, which uses a virtual participant and emulated devices.",
        )
        self._training_only = training_only
        self.table = style.ReadOnlyTable(["Study", "Equipment"], wide=[1])
        self.table.doubleClicked.connect(self._choose)
        browse = style.button("Open a rig file…", self._browse)
        self.next = style.button("Next: participant", self._choose, "primary")
        self.lay_out((self.table, 1), buttons=[browse, None, self.next])
        browse.setVisible(not training_only)

    def enter(self) -> None:
        self._recent = [] if self._training_only else recent_rigs()
        self.table.show_rows(
            [(path.parent.name, str(path)) for path in self._recent]
            + [(f"Training: {task}", "Emulated") for task in STUDIES.values()]
        )
        self.table.selectRow(0)

    def _choose(self) -> None:
        place = max(self.table.currentRow(), 0)
        if place < len(self._recent):
            self.chosen.emit(self._recent[place], False)
        else:
            self.chosen.emit(training_rig(list(STUDIES)[place - len(self._recent)]), True)

    def _browse(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self, "Open a rig file", "", "Rig files (*.toml)")
        if name:
            self.chosen.emit(Path(name), False)


def recent_rigs() -> list[Path]:
    try:
        paths = [Path(name) for name in json.loads(_recent_file().read_bytes())]
    except (OSError, ValueError, TypeError):
        return []
    return [path for path in paths if path.is_file()]


def remember_rig(path: Path) -> None:
    names = list(dict.fromkeys(map(str, [path, *recent_rigs()])))
    with suppress(OSError):
        write_text_durably(_recent_file(), json.dumps(names[:_REMEMBERED]))


def _recent_file() -> Path:
    return Path.home() / ".cortirig" / "recent-rigs.json"
