"""The error raised in place of a guess."""

from rig.errors import CortirigError


class CannotAlignError(CortirigError):
    """The evidence does not tie two clocks together in exactly one way."""
