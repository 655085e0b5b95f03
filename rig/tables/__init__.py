"""Read text and spreadsheets as people type and save them, and write tables that open safely.

NumPy, pandas and openpyxl load on first use, because rig.toml is read through this package.
"""

from rig.tables.matrix import read_matrix
from rig.tables.table import column_key, find_column, numeric_column, read_table
from rig.tables.text import read_text
from rig.tables.writing import write_table

__all__ = [
    "column_key",
    "find_column",
    "numeric_column",
    "read_matrix",
    "read_table",
    "read_text",
    "write_table",
]
