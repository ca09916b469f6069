import numpy as np
import pytest

from precoders._kernels.phasor_kernels import phasors

ANGLES = np.random.default_rng(0).uniform(-25, 25, (32, 3, 64)).astype(np.float32)


@pytest.mark.parametrize("angle", [ANGLES, ANGLES.T, ANGLES[::2].swapaxes(0, 1), ANGLES[0, :, :7]])
def test_phasors_are_as_exact_as_the_angles_in_any_layout(angle):
    real, imag = phasors(angle)
    assert real.dtype == imag.dtype == np.float32
    assert abs(real + 1j * imag - np.exp(1j * angle.astype(float))).max() < 2 * np.spacing(
        angle.max()
    )
    assert abs(np.hypot(real, imag) - 1).max() < 1e-6
