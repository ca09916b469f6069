"""A caller's channels and beamformers, checked and turned into what each user hears."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from precoders._base.inputs import (
    Reals,
    as_channel,
    as_choice,
    as_flag,
    as_groups,
    as_integer,
    as_numbers,
    as_positive,
    per_user,
    require_finite,
    with_elements,
)
from precoders._model.draws import Draws
from precoders._model.elements import as_sizes, subband_sizes
from precoders._model.impairments import Impairments
from precoders._model.information import CODEWORDS
from precoders._model.signals import Downlink, Signals

# Single precision is out of range for larger signals.
_LARGEST_SIGNAL = 1e12


class Given:
    """From the arguments of ``outage_probability``, of which it takes those of the model.

    Attributes:
        h: ``[*batch, users, elements, rx, paths, antennas]``. A flat channel has one element.
        w: ``[*batch, subbands, antennas, groups]``.
        noise, group, band: Each user's noise power and group, and each element's sub-band.
    """

    def __init__(
        self,
        h: Any,
        w: Any,
        *,
        noise_power: Any,
        impairments: Any,
        phase_std_deg: Any,
        phase_covariance_deg2: Any,
        groups: Any,
        combine: bool,
        per_path: bool,
        codeword: str | None,
        subbands: Any,
        seed: int = 0,
        **_: Any,
    ) -> None:
        if codeword is not None:
            as_choice("codeword", codeword, CODEWORDS)
        elif subbands is not None:
            raise ValueError("subbands needs a codeword")
        subbands = None if subbands is None else as_sizes("subbands", subbands)
        layout = as_flag("per_path", per_path), as_flag("combine", combine), codeword is not None
        channel = as_channel(h, *layout, allow_blocked=True)
        h = with_elements(channel, *layout)
        self.users, elements, _, paths, antennas = h.shape[-5:]
        group = as_groups("groups", np.zeros(self.users) if groups is None else groups, self.users)
        streams = int(group.max()) + 1
        if combine and streams > 1:
            raise ValueError(f"combine is for one group, but groups holds {streams}")
        sizes = subband_sizes(elements, subbands)
        bands = subbands and len(sizes)
        beams = _as_beams(w, bands, antennas, None if groups is None else streams)
        try:
            self.batch = np.broadcast_shapes(h.shape[:-5], beams.shape[:-3])
        except ValueError:
            raise ValueError(
                f"the batch axes of w, of shape {np.shape(w)}, do not fit h of shape "
                f"{channel.shape}{'; a band needs codeword and subbands' * (not codeword)}"
            ) from None
        if codeword and not bands and beams.ndim > 3 and h.ndim == 5:
            raise ValueError(
                f"w of shape {np.shape(w)} has an axis more than this one channel needs: pass "
                "subbands if it holds a beam for each, or h[None] if it is a batch"
            )
        noise = per_user("noise_power", as_positive("noise_power", noise_power), self.users)
        self.h = np.broadcast_to(h, (*self.batch, *h.shape[-5:]))
        self.w = np.broadcast_to(beams, (*self.batch, *beams.shape[-3:]))
        self.noise, self.group, self.band = noise, group, np.repeat(np.arange(len(sizes)), sizes)
        self.impairments = Impairments.resolve(impairments, phase_std_deg, phase_covariance_deg2)
        self.errors = self.impairments.model(self.users, paths, antennas).simplified()
        self.draws = Draws(self.errors, as_integer("seed", seed, 0))
        self._model = noise, group, streams, self.errors, codeword, subbands

    def link(self, index: tuple[int, ...], target: Any = 1.0) -> Downlink:
        return Downlink.of(self.h[index], *self._model, target)

    def signals(self, target: Reals) -> Iterator[tuple[tuple[int, ...], Signals]]:
        """For each channel of the batch, with its index."""
        for index in np.ndindex(*self.batch):
            link, size = self.link(index, target), abs(self.w[index]).max() or 1.0
            link = replace(link, gain=link.gain * size)
            largest = link.norms() * np.maximum(target, 1) ** (0.5 * (link.streams > 1))
            link = replace(link, gain=link.gain / np.maximum(largest / _LARGEST_SIGNAL, 1)[:, None])
            yield index, link.signals(link.elements.columns(self.w[index] / size))


def _as_beams(w: Any, bands: int | None, antennas: int, streams: int | None) -> np.ndarray:
    """``[..., subbands, antennas, streams]``."""
    beam, own = as_numbers("w", w), tuple(size for size in (bands, antennas, streams) if size)
    require_finite("w", beam)
    if beam.shape[-len(own) :] != own:
        per_group = streams is None and beam.shape[-2:-1] == own[-1:]
        hint = "; for a column per group, pass groups" if per_group else ""
        raise ValueError(
            f"w must have shape [..., {', '.join(map(str, own))}] to fit h"
            f"{' and groups' * bool(streams)}{' and subbands' * bool(bands)}, "
            f"got shape {beam.shape}{hint}"
        )
    return beam.reshape(*beam.shape[: -len(own)], bands or 1, antennas, streams or 1).astype(
        complex
    )
