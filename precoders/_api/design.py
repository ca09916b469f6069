"""The public calls that design a beamformer: for targets, for a budget, and for a batch."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from precoders._base.errors import DesignError
from precoders._model.impairments import Impairments

from .batch import solve, solve_each
from .result import Design
from .settings import ONE_BUDGET, Settings


def design(
    h: ArrayLike,
    *,
    method: str | Callable[..., ArrayLike],
    snr_db: ArrayLike = 0.0,
    outage: ArrayLike = 0.1,
    phase_std_deg: ArrayLike | None = None,
    noise_power: ArrayLike = 1.0,
    phase_covariance_deg2: ArrayLike | None = None,
    impairments: Impairments | None = None,
    groups: ArrayLike | None = None,
    combine: bool = False,
    per_path: bool = False,
    codeword: str | None = None,
    subbands: ArrayLike | None = None,
    code_blocks: ArrayLike | None = None,
    minimize: str = "total",
    subarrays: ArrayLike | None = None,
    phase_only: bool = False,
    phase_bits: int | None = None,
    phase_states: ArrayLike | None = None,
    effort: float = 1.0,
    trials: int = 1000,
    solver: str = "SCS",
    seed: int = 0,
    progress: bool = False,
) -> Design:
    """The beamformer of least power that keeps every user's outage below its target.

    User j receives ``sum(h[j] * e[j] * w) * s + noise``, with no conjugate, where ``e`` holds the
    errors. It is in outage when its SNR is below ``snr_db``.

    Args:
        h: ``[..., users, antennas]``, from NumPy, TensorFlow or PyTorch. Each channel of a batch
            gets the design that it would get alone.
        method: One of these names (:data:`METHODS`), or a function of your own.

            - ``"direct"`` searches the true problem. It needs the least power, and is verified.
            - ``"tb"`` is the method of Yue, Wu and So: a Taylor expansion and a Bernstein-type
              bound, solved as a semidefinite relaxation and then rounded.
            - ``"ga"`` and ``"ga-conservative"`` take the SNR to be Gaussian, and relax likewise.
            - ``"non-robust"`` is the relaxation that ignores the errors.
            - ``"margin"`` scales the non-robust beam until its outage is verified.
            - ``"rzf"`` is regularised zero-forcing on the groups' mean channels.
            - ``"gradient"`` climbs the true problem in tensor operations, and verifies nothing.
              Without a budget it takes only one group, and no codeword.
            - A function takes one channel and returns its ``w``, of any scale. The design keeps
              each stream's direction, and finds the least powers that are verified.
        snr_db: The SNR target. Like the next two, a scalar or one value per user.
        outage: The largest allowed probability of missing the target.
        noise_power: In the unit of the returned power.
        impairments: The errors to withstand. Unless given, phase errors of 6.75 degrees.
        phase_std_deg, phase_covariance_deg2: Shorthand for :class:`Impairments` of that one field.
        groups: Each user's group, from 0. Every group gets a stream, which the others hear as
            interference. ``snr_db`` is then an SINR, and ``w`` is ``[..., antennas, groups]``.
        combine: ``h`` is ``[..., users, receive antennas, antennas]``, and each user combines its
            antennas. With one group that is maximum-ratio combining. With several it is an LMMSE
            receiver, which knows what it hears of every stream, and cancels interference.
        per_path: ``h`` has an axis of paths before the antennas, each with its own phase errors.
        codeword: ``"bpsk"``, ``"qpsk"``, ``"16qam"``, ``"64qam"``, ``"256qam"`` or ``"gaussian"``.
            ``h`` has an axis of resource elements after the users, which one codeword spans.
            ``snr_db`` is its effective SINR by mutual information, and powers are means over the
            elements. For the verified methods, down to an outage of 0.001.
        subbands: Give each of this many runs of elements its own beams, or list the runs' lengths.
            ``w`` then has an axis for them before the antennas.
        code_blocks: The codeword is split into code blocks, and a user is in outage if any of them
            is below the target. Give their number, which divides the elements as ``np.array_split``
            does; or their lengths; or each element's code block, numbered from 0.
        minimize: ``"total"`` power, or the ``"peak"`` power on any one antenna.
        subarrays: With ``"peak"``, the sizes of the runs of antennas whose powers count as one.
        phase_only: All antennas send at one amplitude. For ``"direct"`` and one group.
        phase_bits: The same, with phases at multiples of ``360 / 2**phase_bits`` degrees; 1 to 8.
        phase_states: Shifters as they were measured: each state's complex gain, ``[states]`` or
            ``[antennas, states]``. Each weight is ``a`` times a state, with the least ``a``.
        effort: Scales how long ``"direct"`` searches, from 0.1 to 100. More can save power.
        trials: Candidates drawn to round a semidefinite relaxation.
        solver: The CVXPY solver of that relaxation.
        seed: The same seed gives the same beamformer.
        progress: Show a progress bar over a batch.

    Returns:
        A :class:`Design`, with the beamformer ``w``, its ``power_db`` and each user's ``outage``.

    Raises:
        ValueError: An argument is wrong.
        DesignError: The method finds no beamformer; its subclasses tell the causes apart.

    Example:
        >>> d = design([[1, 1j]], method="non-robust", snr_db=10)
        >>> round(d.power, 3)
        5.0
    """
    settings = Settings(
        method=method,
        snr_db=snr_db,
        outage=outage,
        phase_std_deg=phase_std_deg,
        noise_power=noise_power,
        phase_covariance_deg2=phase_covariance_deg2,
        impairments=impairments,
        groups=groups,
        combine=combine,
        per_path=per_path,
        codeword=codeword,
        subbands=subbands,
        code_blocks=code_blocks,
        minimize=minimize,
        subarrays=subarrays,
        phase_only=phase_only,
        phase_bits=phase_bits,
        phase_states=phase_states,
        effort=effort,
        trials=trials,
        solver=solver,
        seed=seed,
    )
    return solve(h, settings, progress)


def design_for_budget(
    h: ArrayLike,
    *,
    method: str | Callable[..., ArrayLike],
    total_power: float | None = None,
    antenna_power: ArrayLike | None = None,
    subarray_power: ArrayLike | None = None,
    maximize: str | None = None,
    rate_weights: ArrayLike | None = None,
    min_rates: ArrayLike | None = None,
    rate_table: ArrayLike | None = None,
    progress: bool = False,
    **settings: Any,
) -> Design:
    """The beamformer that guarantees the highest SINR, or the highest rates, within a budget.

    Args:
        h, progress: As for :func:`design`.
        method: As for :func:`design`, or ``"wmmse"``, which is fast and guarantees nothing.
        total_power: A limit on the sum over the antennas. Give this or one of the next two.
        antenna_power: A limit on each antenna: a scalar or one value per antenna.
        subarray_power: The same for each of ``subarrays``, such as the sites of a cell-free array.
        maximize: The ``"worst"`` user's SINR (the default), the ``"sum"`` of the groups' rates, or
            the sum of their logarithms, which is ``"fair"`` (the default of ``"wmmse"``). Under the
            last two each group gets its own SINR, and a blocked user is left out with a warning.
        rate_weights, min_rates: Each group's weight in that sum, and its floor in bits per symbol.
        rate_table: ``(thresholds in dB, bits per symbol)``, in place of the mutual information,
            which is ``log2(1 + SINR)`` or what a ``codeword``'s constellation carries. With a
            codeword, the steps of other modulations are left out, with a warning.
        **settings: Those of :func:`design`, except ``snr_db`` and ``minimize``.

    Returns:
        A design that uses the budget up. Its ``snr_db`` and ``rates`` are the answer.

    Example:
        >>> d = design_for_budget([[1, 1j]], method="non-robust", total_power=5)
        >>> round(d.snr_db, 3)
        10.0
    """
    if total_power is None and antenna_power is None and subarray_power is None:
        raise ValueError(ONE_BUDGET)
    checked = _settings(
        method=method,
        total_power=total_power,
        antenna_power=antenna_power,
        subarray_power=subarray_power,
        maximize=maximize,
        rate_weights=rate_weights,
        min_rates=min_rates,
        rate_table=rate_table,
        **settings,
    )
    return solve(h, checked, progress)


def design_batch(
    h: ArrayLike, *, progress: bool = False, **settings: Any
) -> list[Design | DesignError]:
    """For each channel along the first axis of ``h``, its design or the error that it ended in.

    The keywords are those of :func:`design` or of :func:`design_for_budget`. One channel's trouble
    is that channel's result; only a wrong argument raises.

    Example:
        >>> h = [[[1, 0], [0, 1]], [[1, 0], [1, 0]]]
        >>> results = design_batch(h, method="direct", groups=[0, 1], snr_db=3)
        >>> [type(each).__name__ for each in results]
        ['Design', 'InfeasibleError']
    """
    checked = _settings(**settings)
    channels = checked.as_channel(h, allow_blocked=True)
    axes = checked.axes
    if channels.ndim != 1 + len(axes):
        raise ValueError(f"h must have shape [channels, {', '.join(axes)}], got {channels.shape}")
    return solve_each(channels, checked, progress)


def _settings(**keywords: Any) -> Settings:
    if "function" in keywords:
        raise TypeError("there is no keyword function: pass your function as method")
    settings = Settings(**keywords)
    for name in ("snr_db", "minimize"):
        if settings.budget is not None and name in keywords:
            raise ValueError(f"{name} follows from the budget, got {name}={keywords[name]!r}")
    return settings
