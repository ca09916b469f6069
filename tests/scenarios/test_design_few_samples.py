"""`linksim design` on too few samples offers a Gaussian model only if they agree with it."""

from pathlib import Path

import numpy as np

DATA = Path(__file__).parents[1] / "precoders" / "data"


def test_only_samples_without_slips_get_a_gaussian_model(linksim_command, tmp_path):
    def refusal(samples):
        flags = ["--error-samples", samples, "--outage", 0.01, "--out", tmp_path / "w.npz"]
        done = linksim_command("design", DATA / "h_1x4.npy", *flags)
        assert done.status
        assert "too few" in done.err
        return done.err

    with_slips = refusal(DATA / "few_slips.npy")
    assert "No Gaussian model is offered" in with_slips
    assert "--phase-std-deg" not in with_slips

    degrees = np.random.default_rng(0).normal(0, 12, (80, 4))
    np.save(tmp_path / "clean.npy", np.exp(1j * np.radians(degrees)))
    assert "--phase-std-deg 13." in refusal(tmp_path / "clean.npy")
