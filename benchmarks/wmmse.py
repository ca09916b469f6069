"""The sum rate of "wmmse" beside that of the textbook iteration, against the effort.

    python benchmarks/wmmse.py [--overloaded FILE.npy] [--cells FILE.npy]

The textbook is 100 rounds of Shi, Razaviyayn, Luo and He's iteration with matrix weights, from the
matched filter. There are no errors. Without a file, the channels are 10 of Rayleigh fading.

overloaded: `[16 users, 8 antennas]`, at a total power of 1,000 in unit noise.
cells: Sionna's h for 3 cells of 3 two-antenna users, with 6 streams and a power of 6 in each, at a
noise of 0.6. The rate is the sum of the receivers' log-determinants.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

import precoders
from linksim import OFDMMulticastPrecoder

# isort: split
from sionna import phy

EFFORTS = (1, 2, 4, 16)
CHANNELS = 10


def gaussian(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]


def receivers(h: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each one's MMSE filter and inverse error covariance, in unit noise.

    ``h`` is ``[rx, rx_ant, tx, tx_ant]``, and ``w`` is ``[tx, tx_ant, streams]``.
    """
    rx, rx_ant, *_ = h.shape
    heard = np.einsum("ratk,tks->rats", h, w).reshape(rx, rx_ant, rx, -1)
    own = heard[range(rx), :, range(rx)]
    heard = heard.reshape(rx, rx_ant, -1)
    u = np.linalg.solve(np.eye(rx_ant) + heard @ heard.conj().mT, own)
    return u, np.linalg.inv(np.eye(own.shape[-1]) - u.conj().mT @ own)


def sum_rate(h: np.ndarray, w: np.ndarray) -> float:
    return float(np.log2(np.linalg.det(receivers(h, w)[1]).real).sum())


def within_power(gram: np.ndarray, right: np.ndarray, power: float) -> np.ndarray:
    """``(gram + mu I)^-1 right``, with the least ``mu`` that meets the limit."""
    values, vectors = np.linalg.eigh(gram)
    rotated = vectors.conj().T @ right

    def beams(log_mu: float) -> np.ndarray:
        return rotated / (np.maximum(values, 0) + np.exp(log_mu))[:, None]

    def excess(log_mu: float) -> float:
        return np.sum(abs(beams(log_mu)) ** 2) - power

    return vectors @ beams(-25 if excess(-25) < 0 else brentq(excess, -25, 25))


def textbook(h: np.ndarray, power: float) -> float:
    """With a stream for each receive antenna."""
    rx, _, tx, antennas = h.shape
    served = np.split(np.arange(rx), tx)
    w = np.stack([h[served[t], :, t].reshape(-1, antennas).conj().T for t in range(tx)])
    w *= power**0.5 / np.linalg.norm(w, axis=(1, 2), keepdims=True)
    for _ in range(100):
        u, weight = receivers(h, w)
        for t in range(tx):
            back = h[:, :, t].conj().mT @ u
            gram = np.sum(back @ weight @ back.conj().mT, axis=0)
            w[t] = within_power(gram, np.hstack((back @ weight)[served[t]]), power)
    return sum_rate(h, w)


def overloaded(h: np.ndarray, effort: float) -> float:
    keywords = {"groups": range(len(h)), "maximize": "sum", "phase_std_deg": 0, "effort": effort}
    w = precoders.design_for_budget(h[:, 0, 0], method="wmmse", total_power=1000, **keywords).w
    return sum_rate(h, w[None])


def cells(h: np.ndarray, effort: float) -> float:
    grid = phy.ofdm.ResourceGrid(1, 1, 15e3, 3, 6)
    management = phy.mimo.StreamManagement(np.repeat(np.eye(3, dtype=int), 3, 0), 6)
    keywords = {"maximize": "sum", "phase_std_deg": 0, "effort": effort}
    precoder = OFDMMulticastPrecoder(grid, management, method="wmmse", **keywords)
    precoder.adapt(h[None, ..., None, None], no=1.0)
    return sum_rate(h, precoder.layer.w[0, :, 0, 0])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--overloaded", type=Path)
    parser.add_argument("--cells", type=Path)
    given = parser.parse_args()
    warnings.filterwarnings("ignore", ".*user")  # The sum rate leaves some users out.
    single = gaussian(CHANNELS, 16, 8) if given.overloaded is None else np.load(given.overloaded)
    several = (
        10**0.5 * gaussian(CHANNELS, 9, 2, 3, 12) if given.cells is None else np.load(given.cells)
    )
    for ours, channels, power in [
        (overloaded, single.reshape(-1, 16, 1, 1, 8), 1000),
        (cells, several.reshape(-1, 9, 2, 3, 12) / 0.6**0.5, 6),
    ]:
        theirs = np.array([textbook(h, power) for h in channels])
        print(f"{ours.__name__}: the textbook has {theirs.mean():.1f} bits per symbol")
        for effort in EFFORTS:
            rates = np.array([ours(h, effort) for h in channels])
            shares = rates / theirs
            print(
                f"  effort {effort:2}: {rates.mean():.1f}, which is {shares.mean():.1%} on "
                f"average and {shares.min():.1%} at least",
                flush=True,
            )


if __name__ == "__main__":
    main()
