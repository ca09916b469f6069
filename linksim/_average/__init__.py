"""The mean of an error rate over random impairments, even if rare draws carry all of it.

    mean = E[rate(x)],    x standard normal

Each x has a *score*, such as its SNR, and the rate falls as the score rises. A mean of 1e-9 comes
from draws that plain Monte Carlo would never see. Three methods reach them, and the first that can
show itself to be accurate is used:

1. ``lattice``: quadrature, if x has one or two entries.
2. ``tilting``: importance sampling, if the errors are small.
3. ``cooling``: sequential Monte Carlo, which is slower and serves everywhere.

``integrand`` says what they average. ``stratified`` chooses among them, and decides when to stop.
"""

from .stratified import FLOOR, WORST_ERROR, average, relative_error

__all__ = ["FLOOR", "WORST_ERROR", "average", "relative_error"]
