"""How a method declares itself: once, as `METHOD` beside its `Settings` and `run`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from analysis.measures import Measure
    from rig.recording.reader import Recording

Values = Mapping[str, Any]
"""A result's own keys of results.json, or its settings."""

ABOUT_COHERENCE = (
    "Coherence says how closely two rhythms keep in step, from 0 to 1: as a rule those of brain "
    "(EEG) and muscle (EMG). Unrelated signals score a little above 0 by chance."
)


@dataclass(frozen=True)
class Quantity:
    """One kind of measure that a method gives.

    Attributes:
        name: A name that ends in its unit, such as `delay_ms`.
        label: The name to show in reports, without the unit.
        unit: The unit to show, such as "ms".
        depends_on_epochs: Whether its expected value changes with the number of epochs, so that it
            may only be compared at equal counts.
        depends_on: The settings, or keys of the result's `values`, that must be equal for two of
            its values to be compared. Their values become each measure's `basis`.
        followed: Whether the visit page and the console show it from visit to visit.
        is_behaviour: Whether it measures the participant's behaviour, and not brain activity.
        decimals: The number of decimals to show. By default, three significant digits are shown.
    """

    name: str
    label: str
    unit: str = ""
    depends_on_epochs: bool = False
    depends_on: Sequence[str] = ()
    followed: bool = False
    is_behaviour: bool = False
    decimals: int | None = None

    @property
    def heading(self) -> str:
        """The label with its unit, for a column or an axis."""
        return f"{self.label} ({self.unit})" if self.unit else self.label


@dataclass(frozen=True)
class Declaration:
    """What the rest of Cortirig needs to know about a method.

    Attributes:
        title: its name for people.
        about: what it measures, for a reader who does not know the method.
        quantities: its measures, the main one first. A measure that is not declared, such as a
            column that a protocol marks, brings its own label and unit.
        conditions: with `each`, the Analyzer runs the method on the whole recording and then on
            each condition, where the steps in `analysis.steps.intervals` give only that
            condition's trials. With `own` it runs once, and labels its measures itself from each
            trial's `condition_label`. With `none`, conditions do not apply.
        count_setting: the setting that limits the number of epochs, if there is one.
        alike: keys of the result's `values` that should be equal in all sessions of a study.
        suits: for a method that runs by default as a further one, whether it applies to a
            recording. The second argument is what `--emg` gave.
        measures_of: makes the measures from the result's `values` and `settings`, for a method
            that does not hand them over in `MethodResult.measured`. It also reads results.json
            of the releases that stored no measures.
        leaves_out_stimuli: whether the time around a stimulus is rejected.
        is_cleaned: whether it reads EEG or EMG through the cleaning, so that the result says
            what was found and removed. Without that, no artefacts are sought for it.
    """

    title: str
    about: str = ""
    quantities: Sequence[Quantity] = ()
    conditions: Literal["each", "own", "none"] = "each"
    count_setting: str | None = None
    alike: Sequence[str] = ()
    suits: Callable[[Recording, Sequence[str]], bool] | None = None
    measures_of: Callable[[Values, Values], Iterable[Measure]] | None = None
    leaves_out_stimuli: bool = True
    is_cleaned: bool = True

    def quantity(self, name: str) -> Quantity | None:
        return next((one for one in self.quantities if one.name == name), None)
