"""Other people's file formats: import into a recording, and export from one."""

from rig.formats.importing import import_files, open_any
from rig.formats.source import MissingOption

__all__ = ["MissingOption", "import_files", "open_any"]
