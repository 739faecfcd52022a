"""The report of a `[compare]` table."""

from bids_recog.report.sections.compare.evidence import show_evidence as participant
from bids_recog.report.sections.compare.selection import show_selection as group

__all__ = ["group", "participant"]
