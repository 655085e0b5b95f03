"""Device emulators and the virtual participant: everything runs without hardware."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mocks.simulation import simulate

__all__ = ["simulate"]


def __getattr__(name: str) -> Any:
    # Loaded on first use: a driver's stand-in needs none of the engine.
    if name != "simulate":
        raise AttributeError(f"module 'mocks' has no attribute {name!r}")
    from mocks.simulation import simulate

    return simulate
