"""Recordings in; results, figures and reports out.

analyzer      one recording, with its plan, marks and cache      computing   a method, by condition
declaration   how a method declares itself                       methods     the list of methods
measures      the numbers and curves that a method gives         analysed    a finished result
provenance    the fingerprint                                    run         the command `analyze`

Each method's array functions can be imported from its own subpackage, such as `analysis.mplv`.
"""

from analysis.run import analyze

__all__ = ["analyze"]
