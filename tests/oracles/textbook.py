"""The paper's pipeline as one would first write it: the yardstick for speed, and a second opinion.

It shares no code with ``precoders``. Noise and the SNR target are 1.
"""

import cvxpy as cp
import numpy as np


def system_s(row: np.ndarray, matrix: cp.Expression, outage: float, phase_std_deg: float) -> list:
    """The paper's constraints for one user."""
    sigma, tau = np.radians(phase_std_deg), -np.log(outage)
    m = cp.multiply(np.outer(row, row.conj()), matrix)
    real = cp.real(m)
    q = sigma**2 * (real - cp.diag(cp.sum(real, axis=1)))
    b = 2 * sigma * cp.sum(cp.imag(m), axis=1)
    y, z = cp.Variable(), cp.Variable(nonneg=True)
    return [
        cp.sum(real) + cp.trace(q) - 2 * np.sqrt(tau) * y - 2 * tau * z >= 1,
        cp.norm(cp.hstack([cp.vec(q, order="C"), b / np.sqrt(2)])) <= y,
        q + z * np.eye(len(row)) >> 0,
    ]


def relax(h: np.ndarray, outage: float, phase_std_deg: float, **options: float) -> np.ndarray:
    """The optimal W of the TB relaxation, with system S stated user by user."""
    matrix = cp.Variable((h.shape[1],) * 2, hermitian=True)
    constraints = [matrix >> 0]
    for row in h:
        constraints += system_s(row, matrix, outage, phase_std_deg)
    cp.Problem(cp.Minimize(cp.real(cp.trace(matrix))), constraints).solve(cp.SCS, **options)
    return matrix.value


def credited_snr(h: np.ndarray, w: np.ndarray, outage: float, phase_std_deg: float) -> np.ndarray:
    """Per user, the largest SNR target at which ``w`` satisfies system S."""
    sigma, tau = np.radians(phase_std_deg), -np.log(outage)
    u = h * w
    m = u[:, :, None] * u[:, None, :].conj()
    q = sigma**2 * (m.real - m.real.sum(axis=2)[:, :, None] * np.eye(len(w)))
    b = 2 * sigma * m.imag.sum(axis=2)
    y = np.sqrt(np.sum(q**2, axis=(1, 2)) + np.sum(b**2, axis=1) / 2)
    z = np.maximum(-np.linalg.eigvalsh(q)[:, 0], 0)
    return m.real.sum(axis=(1, 2)) + np.einsum("jkk->j", q) - 2 * np.sqrt(tau) * y - 2 * tau * z


def design(h: np.ndarray, outage: float = 0.1, phase_std_deg: float = 6.75) -> np.ndarray | None:
    """The best of 1,000 Gaussian candidates; None if none is feasible."""
    powers, directions = np.linalg.eigh(relax(h, outage, phase_std_deg))
    root = directions * np.sqrt(np.maximum(powers, 0))
    rng = np.random.default_rng(0)
    feasible = []
    for _ in range(1000):
        w = root @ (rng.standard_normal(len(root)) + 1j * rng.standard_normal(len(root)))
        if (worst := credited_snr(h, w, outage, phase_std_deg).min()) > 0:
            feasible.append(w / np.sqrt(worst))
    return min(feasible, key=np.linalg.norm, default=None)
