"""Group statistics. All tests are two-sided.

Except for `MixedModel`, each test takes one value per participant and group. Groups are a mapping
from name to values, such as ``{"control": [...], "stroke": [...]}``. NaN
marks a missing value, which is left out and counted in the result's warnings. Data that cannot
support a test raise `CannotTestError`.
"""

from analysis.stats.maps import PixelwiseResult, benjamini_hochberg, pixelwise_t
from analysis.stats.means import anova, levene, paired_t, student_t, welch_t
from analysis.stats.mixed import MixedModel
from analysis.stats.power import sample_size
from analysis.stats.ranks import friedman, rank_sum, signed_rank
from analysis.stats.regression import ancova, pearson
from analysis.stats.reliability import icc
from analysis.stats.result import CannotTestError, Group, StatResult
from analysis.stats.table import TESTS, compare

Result = StatResult  # its released name

__all__ = [
    "TESTS",
    "CannotTestError",
    "Group",
    "MixedModel",
    "PixelwiseResult",
    "Result",
    "StatResult",
    "ancova",
    "anova",
    "benjamini_hochberg",
    "compare",
    "friedman",
    "icc",
    "levene",
    "paired_t",
    "pearson",
    "pixelwise_t",
    "rank_sum",
    "sample_size",
    "signed_rank",
    "student_t",
    "welch_t",
]
