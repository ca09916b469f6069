from ._api.design import design as design
from ._api.design import design_batch as design_batch
from ._api.design import design_for_budget as design_for_budget
from ._api.evaluate import held_snr_db as held_snr_db
from ._api.evaluate import outage_probability as outage_probability
from ._api.load import load_design as load_design
from ._api.result import Design as Design
from ._base.atomic import atomic_write as atomic_write
from ._base.errors import DesignError as DesignError
from ._base.errors import InfeasibleError as InfeasibleError
from ._base.errors import RoundingError as RoundingError
from ._base.errors import SolverError as SolverError
from ._base.errors import TooLargeError as TooLargeError
from ._base.errors import VerificationError as VerificationError
from ._layer import MulticastPrecoder as MulticastPrecoder
from ._methods import ALL_METHODS as ALL_METHODS
from ._methods import METHODS as METHODS
from ._methods.problem import Safety as Safety
from ._model.impairments import Impairments as Impairments
from ._model.phase import subarray_covariance as subarray_covariance
from ._outage.estimate import OutageEstimate as OutageEstimate

__version__: str
