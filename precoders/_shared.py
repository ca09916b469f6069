"""The private names that ``linksim`` builds on. It imports no other private module of ours."""
# ruff: noqa: F401  # Every import is here to be passed on.

from typing import Any

from ._api.judged import Judged, judged, stated_impairments, targets_of
from ._api.settings import Settings
from ._base import unstated
from ._base.errors import AssumptionWarning, name_users, warn
from ._base.inputs import (
    MAX_ENTRIES,
    MAX_TERMS,
    MAX_USERS,
    Complexes,
    Reals,
    as_choice,
    as_decibels,
    as_flag,
    as_groups,
    as_integer,
    as_numbers,
    as_positive,
    as_scalar,
    as_values,
    is_too_large,
    per_user,
    require_finite,
    to_numpy,
)
from ._methods import Method, method_named
from ._methods.gradient import model as sinr_model
from ._methods.gradient.sampling import every_element
from ._methods.wmmse.layout import CellLayout
from ._methods.wmmse.precoder import Links, Wmmse, require_own_streams
from ._model.downlink import Downlink
from ._model.downlink_settings import DownlinkSettings
from ._model.elements import as_sizes, subband_sizes
from ._model.error_model import ErrorModel
from ._model.impairments import MAX_PER_USER_VALUES
from ._model.information import effective_sinr
from ._model.signals import Signals
from ._model.smoothing import smoothing_rotation
from ._model.targets import as_targets
from ._model.transmission import Transmission


def tensor_operations() -> Any:
    """The complex arithmetic of Keras's backend. The first call imports Keras and its framework."""
    from ._layer.backend import ops

    return ops
