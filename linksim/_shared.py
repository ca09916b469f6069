"""The private names that ``scenarios`` builds on. It imports no other private module of ours."""
# ruff: noqa: F401  # Every import is here to be passed on.

from ._compare.designs import GAUSSIAN_FIT, design_as_asked, stand_ins
from ._compare.expected import expected_rates
from ._compare.layout import LINES, RATES, USERS, WORST, blank_curves, on_common_channels
from ._compare.points import waterfall_snr_db
from ._compare.safety import MAX_DRAWS, worst_outage
from ._compare.simulation import (
    CODED_BLOCKS,
    OUTAGE_BLOCKS,
    UNCODED_BLOCKS,
    LinkSimulation,
    has_theory,
    of_worst_and_mean,
    worst_users,
)
