"""The errors of many draws, packed for the kernels."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from precoders._base.inputs import Reals

from .lanes import WIDTH
from .packing import aligned, blocks_for, complex_lanes


@dataclass(frozen=True)
class DrawTable:
    """The complex multipliers e of ``count`` draws, for each user or for all users alike.

    Only the kernels look inside. ``packed`` is complex lanes ``[users or 1, blocks, multipliers]``,
    and its last block is filled up with copies of the last draw.
    """

    packed: np.ndarray
    count: int

    @classmethod
    def of(cls, real: Reals, imag: Reals) -> Self:
        """From the parts of the multipliers, each ``[multipliers, users or 1, draws]``."""
        multipliers, users, count = real.shape
        precision: Any = real.dtype.type
        packed = aligned(complex_lanes(precision), users, blocks_for(count), multipliers)
        whole_blocks, left_over = divmod(count, WIDTH)
        for name, values in ("real", real), ("imag", imag):
            # The same memory, as [multipliers, users, blocks, lanes].
            target = packed[name].transpose(2, 0, 1, 3)
            in_blocks = values[..., : count - left_over]
            target[:, :, :whole_blocks] = in_blocks.reshape(multipliers, users, whole_blocks, WIDTH)
            if left_over:
                target[:, :, -1] = values[..., -1:]
                target[:, :, -1, :left_over] = values[..., -left_over:]
        return cls(packed, count)

    @classmethod
    def concatenate(cls, tables: list[Self]) -> Self:
        """The draws of all ``tables``, one after another."""
        if len(tables) == 1:
            return tables[0]
        if any(table.count % WIDTH for table in tables[:-1]):
            real = np.concatenate([table._unpacked("real") for table in tables], axis=-1)
            imag = np.concatenate([table._unpacked("imag") for table in tables], axis=-1)
            return cls.of(real, imag)
        precision = tables[0].precision
        numbers = np.concatenate([table.packed.view(precision) for table in tables], axis=1)
        return cls(numbers.view(complex_lanes(precision)), sum(table.count for table in tables))

    @property
    def precision(self) -> Any:
        """``np.float32`` or ``np.float64``."""
        return self.packed.dtype["real"].base.type

    @property
    def nbytes(self) -> int:
        return self.packed.nbytes

    def _unpacked(self, name: str) -> Reals:
        users, _, multipliers = self.packed.shape
        values = self.packed[name].transpose(2, 0, 1, 3).reshape(multipliers, users, -1)
        return values[..., : self.count]
