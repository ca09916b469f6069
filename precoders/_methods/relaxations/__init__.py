"""The methods that solve a semidefinite relaxation (SDR), and round it to a beamformer.

They follow Yue, Wu and So, "A Robust Design for MISO Physical-Layer Multicasting over
Line-of-Sight Channels", which the modules here call "the paper". Its Problem (P) is

    minimise    Tr(W)
    subject to  Pr(e_j^H M_j(W) e_j > gamma) >= 1 - rho_j  for each user j,
                W = w w^H,

where e_j holds the phasors ``exp(i theta)`` of user j's Gaussian phase errors, and
``M_j(W) = W * (h_j h_j^H)^T`` entry by entry. Each method takes three steps:

1. It replaces the probability by a concave function of W that must reach gamma (``tb``, ``ga``
   and ``non_robust``, in the common form of ``constraint``). For ``tb`` this is Problem (AP).
2. It drops the rank of W, which leaves the semidefinite program (APR) (``sdp``).
3. It draws beamformers from the optimal W, by Algorithm 1 (``rounding``).

``pipeline`` joins the steps.

    the paper       here
    n, m            problem.antennas, problem.users
    h_j             the conjugate of row j of h
    sigma, rho_j    problem.errors.scale (radians), problem.outage: one of each per user
    gamma, eta_j^2  1 and 1, as problem.gains is h over the root of the target times the noise
    A_j(W), B_j(W)  the real and imaginary parts of M_j(W): maps.snr_matrices
    I               settings.trials

The paper's user receives ``h_j^H x``. Ours receives ``h[j] @ x`` with no conjugate, as in Sionna.
With ``u = h[j] * w``, both give ``M_j = u u^H`` and the SNR ``|e_j^H u|^2``. The multipliers of our
error model are thus the conjugates of the paper's e_j, and have the same distribution.

Four extensions keep that form. With several paths, the entries of u are the (path, antenna)
pairs, which are called terms. With several receive antennas, M_j is the sum of theirs. With
several groups, each has its own W (see ``constraint``). With a limit on each block of antennas,
the largest block's power replaces Tr(W).
"""
