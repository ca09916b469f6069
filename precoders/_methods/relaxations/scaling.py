"""A change of variables that lets the solver converge. It does not change the optimum.

The solver's variable for group g is Y_g, with

    W_g = unit * group_size[g] * basis[g] @ Y_g @ basis[g]^H

and user j's constraint is multiplied by ``row_scale[j]``. That brings every Y and every constraint
to about unit size; otherwise near users would drown the far ones in the solver's tolerance. The
basis shrinks the directions in which a group disturbs the others, as zero-forcing would. Without
it, SCS takes a thousand times the iterations at an SINR of 25 dB.
"""

import math

import numpy as np
from scipy import sparse

from precoders._base.inputs import Complexes, Reals
from precoders._methods.problem import Problem

from .constraint import Constraint
from .maps import UserMaps
from .matrices import diagonal, in_basis, used_rows

# A change of basis makes the maps dense, and this many coefficients take about 0.5 GB.
_MOST_DENSE_COEFFICIENTS = 2**22
# It divides the iterations by about the condition number that it removes, and multiplies the cost
# of each by the growth in coefficients. It is used if it wins by this factor.
_LEAST_SAVING = 3


class Scaling:
    """The factors of the module's equation. ``bases`` is None where the identity will do."""

    def __init__(self, problem: Problem, constraint: Constraint) -> None:
        self._weights = constraint.weights
        self._antennas = problem.antennas

        # The power that each user would need alone, with a matched filter and no errors.
        need = np.linalg.norm(problem.gains.reshape(problem.users, -1), axis=1) ** -2
        self.unit = 2.0 ** round(math.log2(need.max()))  # A power of two scales without rounding.
        # A near group must also overcome what leaks from the far ones, hence the square root.
        group_need = np.array([need[problem.group == g].max() for g in range(problem.streams)])
        self.group_size = np.sqrt(group_need / need.max())
        self.row_scale = need / self.unit / self.group_size[problem.group]
        self.bases = _bases(problem, constraint, need)

    def constraint_operator(self, maps: UserMaps) -> sparse.csr_array:
        """From all the packed Y to ``row_scale * maps(sum_g weights[:, g] W_g)``."""
        factors = self.unit * self.row_scale * self._weights.T
        return self._on_variables([maps.times(of_group).stack for of_group in factors])

    def power_operator(self) -> sparse.csr_array:
        """From all the packed Y to each antenna's power, in multiples of ``unit``."""
        return self._on_variables([diagonal(self._antennas)] * len(self.group_size))

    def restored(self, variables: Complexes) -> Complexes:
        """From Y to W, both ``[groups, antennas, antennas]``."""
        if self.bases is not None:
            variables = self.bases @ variables @ self.bases.conj().mT
        return self.unit * self.group_size[:, None, None] * variables

    def _on_variables(self, operators: list[sparse.csr_array]) -> sparse.csr_array:
        """``sum_g operators[g](W_g / unit)``, as one operator on all the packed Y."""
        blocks = []
        for g, operator in enumerate(operators):
            if self.bases is not None:
                operator = in_basis(operator, self.bases[g])
            blocks.append(operator * self.group_size[g])
        return sparse.hstack(blocks, format="csr")


def _bases(problem: Problem, constraint: Constraint, need: Reals) -> Complexes | None:
    """``(I + leakage_g)^(-1/2)`` for each group, scaled to a norm of 1; None if it does not pay.

    ``leakage_g`` is the sum of ``target * h^H h / |h|^2`` over the users of the other groups.
    """
    nominal = problem.gains.sum(axis=2)
    targets_of_others = np.maximum(-constraint.weights, 0)
    user_weight = targets_of_others * need[:, None]
    leakage = np.einsum("ug,urk,url->gkl", user_weight, nominal.conj(), nominal)
    eigenvalues, eigenvectors = np.linalg.eigh(leakage)
    loaded = 1 + np.maximum(eigenvalues, 0)
    relative = loaded / loaded.min(axis=1, keepdims=True)

    all_maps = (constraint.linear, constraint.cone, constraint.matrix)
    stacks = [maps.stack for maps in all_maps if maps is not None]
    sparse_count = max(1, sum(stack.count_nonzero() for stack in stacks))
    dense_count = sum(len(used_rows(stack)) for stack in stacks) * problem.antennas**2
    pays = relative.max() > _LEAST_SAVING * dense_count / sparse_count
    fits = problem.streams * dense_count <= _MOST_DENSE_COEFFICIENTS
    if not (pays and fits):
        return None
    return eigenvectors / np.sqrt(relative)[:, None] @ eigenvectors.conj().mT
