"""What the participant did: force steadiness, reach smoothness, and a protocol's own numbers."""

from analysis.behaviour.estimate import force_cv, sparc

__all__ = ["force_cv", "sparc"]
