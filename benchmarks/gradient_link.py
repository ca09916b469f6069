"""A broadcast link with a new UMi drop for every example, through Sionna's `sim_ber`.

    python benchmarks/gradient_link.py time [--compiled]
    python benchmarks/gradient_link.py figure [--drops 16] [--out docs/img]

Two groups of three two-antenna users share 8 antennas, with phase errors of 10 degrees. Each group
gets a block of 16-QAM at rate 1/2 over a slot of 48 subcarriers. Receivers estimate their channels
from pilots, and use LMMSE equalisers. The designs have a beam for each resource block.

time: the CPU time per drop with "gradient", beside that with a fixed beam.
figure: the BLER of RZF on the groups' mean channels, "gradient" and `direct`, on the same drops.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from ofdm_links import CARRIER_HZ, NO_LOSS, PILOTS, SPACING_HZ, panel, phy, tr38901

from linksim import OFDMMulticastPrecoder, OFDMMulticastReceiver, WithPhaseErrors, plots
from linksim._sionna import FRAMEWORK, ops, xp
from precoders._base.inputs import to_numpy

GROUPS = [0, 0, 0, 1, 1, 1]
STREAMS, ANTENNAS, RX_ANT, STD_DEG = 2, 8, 2, 10
SYMBOLS, SUBCARRIERS, BITS, RATE = 14, 48, 4, 0.5
BATCH = 16
GRID = phy.ofdm.ResourceGrid(SYMBOLS, SUBCARRIERS, SPACING_HZ, 1, STREAMS, **PILOTS)

# From the symbols, the nominal channel and the noise to the antennas' signals.
Precoder = Callable[[Any, Any, Any], Any]


def designing(method: str) -> Precoder:
    precoder = OFDMMulticastPrecoder(
        GRID,
        method=method,
        groups=GROUPS,
        combine=True,
        codeword="16qam",
        symbols=[SYMBOLS // 2],  # The users walk, so one symbol stands for the slot.
        total_power=STREAMS,
        phase_std_deg=STD_DEG,
    )
    return lambda x, h, no: precoder(x, h, no=no)


def rzf_on_means() -> Precoder:
    """Sionna's RZF at each element, for the mean of each group's six antennas' channels."""
    precoder = phy.ofdm.RZFPrecoder(GRID, phy.mimo.StreamManagement(np.ones((STREAMS, 1)), STREAMS))

    def precode(x: Any, h: Any, no: Any) -> Any:
        by_group = ops.reshape(h, [-1, STREAMS, len(GROUPS) // STREAMS * RX_ANT, *h.shape[3:]])
        return precoder(x, xp.total(by_group, 2, True) / by_group.shape[2], alpha=no)

    return precode


def fixed_beam() -> Precoder:
    """Each stream from its own half of the antennas."""
    stream_of = np.arange(ANTENNAS) * STREAMS // ANTENNAS
    return lambda x, h, no: xp.take(x, stream_of, 2) * (STREAMS / ANTENNAS) ** 0.5


def link(precode: Precoder, batch: int) -> Callable[..., Any]:
    """The model for `sim_ber`, which must ask for this batch size."""
    ends = panel(RX_ANT), panel(ANTENNAS)
    model = tr38901.UMi(CARRIER_HZ, "low", *ends, "downlink", **NO_LOSS)

    def drop_users() -> None:
        model.set_topology(*phy.channel.gen_single_sector_topology(batch, len(GROUPS), "umi"))

    drop_users()  # The first drop makes variables, which a compiled function may not.
    draw = phy.channel.GenerateOFDMChannel(model, GRID)
    impaired = WithPhaseErrors(model, phase_std_deg=STD_DEG)
    n = int(GRID.num_data_symbols) * BITS
    encoder = phy.fec.ldpc.LDPC5GEncoder(int(n * RATE), n, BITS)
    decoder = phy.fec.ldpc.LDPC5GDecoder(encoder)
    source, mapper = phy.mapping.BinarySource(), phy.mapping.Mapper("qam", BITS)
    place, channel = phy.ofdm.ResourceGridMapper(GRID), phy.channel.ApplyOFDMChannel()
    receiver = OFDMMulticastReceiver(GRID, BITS, groups=GROUPS, interpolation_type="lin")

    def run(batch_size: Any, ebno_db: Any) -> tuple[Any, Any]:
        drop_users()
        h = draw(batch)
        no = phy.utils.ebnodb2no(ebno_db, BITS, RATE, GRID)
        bits = source([batch, 1, STREAMS, encoder.k])
        x = precode(place(mapper(encoder(bits))), h, no)
        decided = decoder(receiver(channel(x, impaired.perturb(h), no), no))
        return receiver.expected(bits, decided), decided

    return run


def bler(model: Callable[..., Any], ebno_db: Any, batches: int, **options: Any) -> np.ndarray:
    """The mean over the users, on the same drops in every call."""
    phy.config.seed = 1
    points = np.array(ebno_db, np.float32)
    _, rate = phy.utils.sim_ber(
        model, points, BATCH, batches, early_stop=False, verbose=False, **options
    )
    return to_numpy(rate)


def cpu_time(compiled: bool) -> None:
    """The first of three batches compiles, so the last is timed."""
    mode = {}
    if compiled:
        mode = {"graph_mode": "xla"} if FRAMEWORK == "tensorflow" else {"compile_mode": "default"}
    per_drop = {}
    for name, precode in {"fixed beam": fixed_beam(), "gradient": designing("gradient")}.items():
        model = link(precode, BATCH)
        times = [time.process_time()]

        def note(*_: Any, times: list[float] = times) -> None:
            times.append(time.process_time())

        (rate,) = bler(model, [2], 3, callback=note, **mode)
        first, *later = np.diff(times)
        per_drop[name] = min(later) / BATCH
        print(
            f"{name:10} {1e3 * per_drop[name]:4.0f} ms per drop, BLER {rate:.2f}; first batch "
            f"{first:.0f} s",
            flush=True,
        )
    print(f"ratio {per_drop['gradient'] / per_drop['fixed beam']:.1f}")


def figure(drops: int, out: Path) -> None:
    batches = max(drops // BATCH, 1)
    fig, (axes,) = plots.figure(panel_size=(6.0, 3.6))
    for label, method, precode, ebno_db in [
        ("RZF on the groups' means", "rzf", rzf_on_means(), [-2, 1, 4, 7, 10]),
        ("gradient", "gradient", designing("gradient"), [-2, 1, 4, 7]),
        ("direct", "direct", designing("direct"), [-2, 1, 4, 7]),
    ]:
        rates = bler(link(precode, BATCH), ebno_db, batches)
        print(label, dict(zip(ebno_db, rates.round(3).tolist(), strict=True)), flush=True)
        axes.plot(ebno_db, rates, label=label, **plots.style(method))
    axes.set(xlabel="Eb/N0, dB", ylabel="BLER, mean over the users", yscale="log", ylim=(0.01, 1.1))
    axes.legend()
    fig.savefig(out / "gradient-link.png", dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=["time", "figure"])
    parser.add_argument("--compiled", action="store_true", help="under XLA or torch.compile")
    parser.add_argument("--drops", type=int, default=16, help="for each point")
    parser.add_argument("--out", type=Path, default=Path(), help="where the figure goes")
    given = parser.parse_args()
    if given.part == "time":
        cpu_time(given.compiled)
    else:
        figure(given.drops, given.out)


if __name__ == "__main__":
    main()
