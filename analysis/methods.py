"""The registry of analyses: Cortirig's own, those of installed packages, and a lab's one file.

A method is a module with these names, of which only `run` is needed (docs/extending.md):

    Settings     a class based on `analysis.settings.AnalysisSettings`
    run          takes an `analysis.request.Request`, returns an `analysis.result.MethodResult`
    METHOD       an `analysis.declaration.Declaration`: its description and its measures
    MEASURES     in place of METHOD, labels of the result's values; by default every number

It writes no files and draws nothing until asked.
"""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal

from analysis.declaration import Declaration, Quantity
from rig.errors import ConfigError, CortirigError, suggest
from rig.system.plugins import LabFile, plugins

if TYPE_CHECKING:
    from analysis.request import Request
    from analysis.result import MethodResult
    from rig.recording.reader import Recording

BUILT_IN: dict[str, Literal["named", "further"]] = {
    "coherence": "named",
    "mplv": "named",
    "overlap": "named",
    "ar-coherence": "named",
    "erd": "named",
    "multitaper": "named",
    "coupling": "further",
    "feedback": "named",
    "mep": "named",
    "behaviour": "further",
    "resting": "further",
}
"""The one list. Each is the module `analysis.NAME.pipeline`.

One that is `named` runs when a protocol or `--method` names it. A `further` one also runs by
default on each recording that its `Declaration.suits`, into a subfolder, and its failure is then
only a warning.
"""
_RESERVED = tuple(BUILT_IN)[:8]
"""A lab's own method may already have had the name of any that was added after these."""

GENERAL = "coupling"
"""It suits any recording with EEG and EMG, whatever its protocol."""


@dataclass(frozen=True)
class Method:
    name: str
    module: ModuleType
    file: LabFile | None = None

    @property
    def address(self) -> str:
        """What `load_method` needs to find it from another process."""
        return self.module.__file__ or "" if self.file else self.name

    @property
    def source(self) -> str:
        return self.file.source if self.file else inspect.getsource(self.module)

    @property
    def settings(self) -> Any:
        """Its settings model, whose fields carry the defaults and their descriptions."""
        from analysis.settings import EmgSettings

        return getattr(self.module, "Settings", EmgSettings)

    @property
    def declaration(self) -> Declaration:
        """Its `METHOD`, or else what its `MEASURES` and its settings imply."""
        if isinstance(declared := getattr(self.module, "METHOD", None), Declaration):
            return declared
        count = "max_epochs" if "max_epochs" in self.settings.model_fields else None
        quantities = [
            Quantity(name, label, depends_on_epochs=bool(count), followed=True)
            for name, label in getattr(self.module, "MEASURES", {}).items()
        ]
        return Declaration(self.name, quantities=quantities, count_setting=count)

    def parse(self, values: Mapping[str, Any] | None) -> Any:
        return self.settings.parse(values, f"Settings of {self.name}")

    def run(self, request: Request) -> MethodResult:
        from analysis.result import MethodResult

        try:
            result = self.module.run(request)
        except Exception as error:
            if self.file is None or isinstance(error, CortirigError):
                raise
            raise self.file.explain(error) from error
        if not isinstance(result, MethodResult):
            raise ConfigError(f"{self.name} gave no result. Return a MethodResult from its run.")
        return result


def method_names() -> list[str]:
    return list(dict.fromkeys([*BUILT_IN, *sorted(plugins("analyses"))]))


def load_method(name_or_path: str | Path | Method) -> Method:
    from analysis.settings import AnalysisSettings
    from rig.tables import read_text

    if isinstance(name_or_path, Method):
        return name_or_path
    if not (text := str(name_or_path)).lower().endswith(".py"):
        method = installed_method(text)
    else:
        file = LabFile(Path(text), "method", read_text)
        if file.name.lower() in (*_RESERVED, *plugins("analyses")):
            raise ConfigError(f"There is a method called {file.name} already. Rename {text}.")
        method = Method(file.name, file.module, file)
    based = inspect.isclass(method.settings) and issubclass(method.settings, AnalysisSettings)
    if not (based and callable(getattr(method.module, "run", None))):
        raise ConfigError(
            f"{text} is not an analysis method. Define run(request), and base any class Settings "
            "on analysis.settings.AnalysisSettings."
        )
    return method


def installed_method(name: str) -> Method:
    """Never from a file, so the names that a recording holds can run nobody's code."""
    if name in _RESERVED or (name in BUILT_IN and name not in plugins("analyses")):
        return Method(name, import_module(f"analysis.{name.replace('-', '_')}.pipeline"))
    if name not in plugins("analyses"):
        raise ConfigError(
            f"There is no analysis method {name}. {suggest(name, method_names())} "
            "For one of your own, give --method the path of its .py file."
        )
    return Method(name, plugins("analyses")[name].load())


def usual_methods(recording: Recording, pair: Sequence[str] | None = None) -> list[Method]:
    """Those that run when none is named, apart from the further ones."""
    names = ["coherence"] if pair else recording.meta.analyses or ["coherence"]
    return [installed_method(name) for name in names]


def further_methods(recording: Recording, emg: Sequence[str]) -> list[Method]:
    """Those that run by default as well, and whose failure is only a warning."""
    methods = [installed_method(name) for name, role in BUILT_IN.items() if role == "further"]
    return [one for one in methods if (suits := one.declaration.suits) and suits(recording, emg)]


def stand_ins(recording: Recording) -> list[Method]:
    """The further methods that suit a protocol which names no analysis, such as `rest`."""
    if not recording.meta.protocol or recording.meta.analyses:
        return []
    return [one for one in further_methods(recording, ()) if one.name != GENERAL]


def for_study(analyses: Sequence[str], protocol: str | None, wanted: str | None) -> tuple[str, ...]:
    """The methods that a study runs on a session whose protocol names `analyses`."""
    if wanted:
        suits = wanted in (*analyses, GENERAL) or not analyses or wanted not in BUILT_IN
        return (wanted,) if suits else ()
    # Beside a paper's own method, plain coherence is a check on one session, not a group result.
    return tuple(each for each in analyses if each != "coherence") or tuple(analyses)


def share_settings(methods: Sequence[Method], values: Mapping[str, Any]) -> dict[str, dict]:
    """Give each method the keys that it has. "METHOD.KEY" is for that method alone."""
    fields = {method.name: method.settings.model_fields for method in methods}
    shares: dict[str, dict[str, Any]] = {name: {} for name in fields}
    for key in sorted(values, key=lambda key: "." in key):
        owner, _, name = key.rpartition(".")
        owner = owner.replace("_", "-")
        if owner and owner not in fields:
            raise ConfigError(f"--set {key}: no session is analysed so. {suggest(owner, fields)}")
        takers = [owner] if owner else _takers(methods, name, values[key])
        if not takers:
            known = dict.fromkeys(each for own in fields.values() for each in own)
            raise ConfigError(f"There is no setting {name}. {suggest(name, known)}")
        for taker in takers:
            shares[taker][name] = values[key]
    return shares


def _takers(methods: Sequence[Method], name: str, value: Any) -> list[str]:
    """Where a name is one method's old name and another's present one, the value tells which."""
    takers = [one for one in methods if name in (*one.settings.model_fields, *one.settings.renamed)]
    if any(name in one.settings.renamed for one in takers):
        takers = [one for one in takers if _accepts(one, name, value)] or takers
    return [one.name for one in takers]


def _accepts(method: Method, name: str, value: Any) -> bool:
    try:
        method.parse({name: value})
    except ConfigError:
        return False
    return True
