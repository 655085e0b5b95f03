"""An MVT calibration. Recordings store it as a plain table, in `meta.calibration`."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from rig.body.efforts import EffortSpec, EffortUnit
from rig.body.sides import Side
from rig.recording.meta import Meta


class Calibration(BaseModel):
    model_config = ConfigDict(extra="allow")

    mvt_nm: dict[str, float] = {}
    """The maxima of the efforts that are torques, by name."""
    mvt_n: dict[str, float] = {}
    """The maxima of the efforts that are forces."""
    efforts: dict[str, EffortSpec] = {}
    """How each of them was measured."""
    max_emg_v: dict[str, float] = {}
    converged: dict[str, bool] = {}
    participant: str | None = None
    side: Side | None = None
    visit: int | None = None
    measured: str | None = None
    file: str = ""
    torque_setup: list[float] | None = None
    sets_targets: bool = True
    """False for a maximum that was measured as an outcome only."""
    earlier: dict[str, "Calibration"] = {}
    """By effort: the calibration that its maximum was taken from, if that is an earlier one."""
    is_altered: bool = False
    """Its file's metadata no longer agree with the file's log."""

    @classmethod
    def of(cls, meta: Meta, file: str = "") -> Self:
        """The one that an MVT recording measured, or that any other rests on."""
        stored = meta.calibration or {}
        if meta.protocol == "mvt":
            own = meta.model_dump(include={"participant", "side", "visit", "torque_setup"})
            stored = {**(meta.result or {}), **own, "measured": meta.started, "file": file}
            if meta.task:
                used = (meta.efforts[name] for name in meta.task.efforts if name in meta.efforts)
                stored["efforts"] = {effort.name: effort.model_dump() for effort in used}
        try:
            return cls.model_validate(stored)
        except ValidationError:
            return cls()

    @property
    def mvt(self) -> dict[str, float]:
        """Each effort's maximum in its own unit. Empty if there is no calibration."""
        return {**self.mvt_nm, **self.mvt_n}

    def unit(self, effort: str) -> EffortUnit:
        """The unit of an effort's maximum."""
        return "N" if effort in self.mvt_n else "Nm"

    def with_effort(self, effort: str, source: "Calibration") -> Self:
        """A copy that also has an effort which an earlier calibration measured."""
        maxima = f"mvt_{source.unit(effort).lower()}"
        return self.model_copy(
            update={
                maxima: {**getattr(self, maxima), effort: source.mvt[effort]},
                "earlier": {**self.earlier, effort: source},
            }
        )

    def stored(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_unset=True)

    def lines(self) -> list[str]:
        return [
            f"MVT, {name.replace('_', ' ')}: {value:.1f} {self.unit(name)}"
            for name, value in self.mvt.items()
        ]
