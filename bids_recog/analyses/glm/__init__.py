"""`[glm]`: contrasts of conditions and modulators, and their group tests."""

from bids_recog.analyses.glm.fit import check
from bids_recog.analyses.glm.fit import fit_participant as participant
from bids_recog.analyses.glm.group_tests import infer_group as group

__all__ = ["check", "group", "participant"]
