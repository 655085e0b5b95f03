"""Whether a finished session is usable, and why."""

from rig.quality.assess import Quality, assess
from rig.quality.page import write_quality_page

__all__ = ["Quality", "assess", "write_quality_page"]
