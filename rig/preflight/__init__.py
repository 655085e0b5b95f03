"""Prove the equipment before a session, and measure what its rig file must know."""

from rig.preflight.check import Check
from rig.preflight.run import run_checks

__all__ = ["Check", "run_checks"]
