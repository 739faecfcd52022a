"""A conjunction across analyses in the group report."""

from bids_recog.derivatives.record import Record
from bids_recog.report import inference
from bids_recog.report.section import Section


def group(record: Record, section: Section) -> None:
    inference.show(record, section)
