"""Write what users of a release have stored, and list its public interface.

Run it in an empty folder named after the release, with that release on the path. Those folders
must never be written again by later code.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import os
import re
import shutil
import subprocess
import sys
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np

PACKAGES = ("precoders", "linksim", "linksim.plots", "scenarios")
SMALL = "--realizations 2 --jobs 1 --methods non-robust direct"
SHORT = f"{SMALL} --snr-db 2 6 --power-db 0 4 --min-blocks 100 --max-blocks 100"
BATCH = "--axes realization user antenna"
SCRIPTS = {
    "my_paper": f"{SMALL} --antennas 3 --users 4 --snr-db 0 3 --draws 2000",
    "my_ber": f"{SHORT} --antennas 4 --users 3",
    "my_robustness": f"{SMALL} --antennas 3 --users 4 --phase-std-deg 0 10 --draws 2000",
    "my_satellite": f"{SMALL} --users 7 --draws 2000",
    "my_multibeam": "--realizations 2 --jobs 1 --methods rzf direct --feeds 3 --draws 2000 "
    "--frame-sweep 1 2 --phase-sweep-deg 10",
    "my_sites": "--realizations 2 --jobs 1 --sites 2 --site-antennas 2 --users 3 "
    "--oscillator-sweep-deg 10 --draws 2000",
}
RUNS = {
    "ber": f"ber {SHORT} --antennas 4 --users 2 --groups 2 --gain-std-db 0.5 --effort 0.5",
    "ber-file": f"ber {SHORT} --channel channels.npy {BATCH} --coderate 0.5 --block-symbols 64",
}
DESIGN = f"channels.npy {BATCH} --groups 2 --total-power 10 --gain-std-db 0.5"


def parameters(function):
    """Each parameter's kind, and its default if that is a plain value."""
    listed = {}
    for name, parameter in inspect.signature(function).parameters.items():
        listed[name] = parameter.kind.name
        if parameter.default is not parameter.empty:
            plain = isinstance(parameter.default, str | int | float | tuple | Path | None)
            listed[name] += f" = {json.dumps(parameter.default, default=str) if plain else '...'}"
    return listed


def members(cls):
    """The public attributes of a class that this project defines."""
    own = [base for base in cls.__mro__ if base.__module__.split(".")[0] in PACKAGES]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith("_"))


def public_names(module):
    if hasattr(module, "__all__"):
        return module.__all__
    return [
        name
        for name, value in vars(module).items()
        if not name.startswith("_")
        if name.isupper() or getattr(value, "__module__", None) == module.__name__
    ]


def interface():
    """Every public name, with its parameters if it can be called."""
    from scenarios._runner.catalog import COMMANDS

    found = {}
    for home in (*PACKAGES, *(f"scenarios.{command}" for command in COMMANDS)):
        module = import_module(home)
        for name in public_names(module):
            value = getattr(module, name)
            built_in = inspect.isclass(value) and issubclass(value, Exception | int)
            found[f"{home}:{name}"] = parameters(value) if callable(value) and not built_in else {}
            for member in members(value) if inspect.isclass(value) else ():
                method = getattr(value, member, None)
                routine = inspect.isfunction(method) or inspect.ismethod(method)
                found[f"{home}:{name}.{member}"] = parameters(method) if routine else {}
    return found


def flags(command):
    from scenarios._cli import main

    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([command, "--help"])
    return sorted(set(re.findall(r"--[a-z][a-z0-9-]*[a-z0-9]", text.getvalue())))


def write_designs(h):
    import precoders

    samples = np.exp(0.1j * np.random.default_rng(0).standard_normal((400, 4)))
    errors = precoders.Impairments(
        phase_covariance_deg2=precoders.subarray_covariance([2, 2], 5, 3),
        phase_uniform_deg=4,
        gain_std_db=0.5,
        failure_probability=0.001,
        estimate_error_db=[-25, -20, -30],
    )
    direct = partial(precoders.design, method="direct")
    within = partial(precoders.design_for_budget, method="direct", groups=[0, 1, 0])
    batch, tall = np.stack([h, 2 * h.conj()]), np.stack([h, h[::-1] / 4], 1)
    designs = {
        "per-user": direct(
            h, snr_db=[0, 3, 6], outage=[0.1, 0.05, 0.2], phase_std_deg=[3, 5, 8], effort=2
        ),
        "groups": precoders.design(h, method="tb", groups=[0, 1, 0], minimize="peak"),
        "rzf": precoders.design(h, method="rzf", groups=[0, 1, 2]),
        "impairments": direct(h, impairments=errors),
        "samples": direct(h, impairments=precoders.Impairments.from_samples(samples)),
        "combine": precoders.design(tall, method="margin", combine=True),
        "shifters": direct(h, phase_bits=3),
        "budget": within(h, antenna_power=[4, 1, 1, 0.5]),
        "batch": within(batch, total_power=10, seed=3),
        "codeword": direct(tall, codeword="16qam", subbands=2, snr_db=6),
        "rates": within(h, subarray_power=[4, 2], subarrays=[2, 2], maximize="fair"),
        "states": direct(h, phase_states=[1, 0.9j, -0.8]),
    }
    Path("designs").mkdir()
    known = {}
    for name, design in designs.items():
        design.save(f"designs/{name}.npz")
        known[name] = {
            "settings": design.settings,
            "budget": design.budget,
            "snr_db": np.asarray(design.snr_db).tolist(),
            "power_db": np.asarray(design.power_db).tolist(),
            "outage": design.outage.tolist(),
            "safety": design.safety and sorted(dataclasses.asdict(design.safety)),
        }
    write_json("designs.json", known)
    return designs["per-user"]


def write_model(design):
    import precoders

    layer = precoders.MulticastPrecoder.from_design(design, normalize=True, name="precoder")
    import keras

    symbols = keras.Input((5,), dtype="complex64")
    keras.Model(symbols, layer(symbols)).save("model.keras")

    layer = precoders.MulticastPrecoder(
        method="direct", groups=[0, 1, 0], total_power=10, per_element=True, name="precoder"
    )
    layer.adapt(np.stack([design.h, 0.8 * design.h], 1))
    symbols = keras.Input((5, 2), dtype="complex64")
    keras.Model(symbols, layer(symbols)).save("groups.keras")
    np.savez("groups.npz", w=layer.w, snr_db=layer.snr_db)


def write_runs():
    import scenarios
    from scenarios._cli import main

    for name, line in RUNS.items():
        main([*line.split(), "--out", f"runs/{name}"])
    for name in (*SCRIPTS, "my_design"):
        shutil.copy(Path(scenarios.__file__).with_name(f"{name[3:]}.py"), f"{name}.py")
    for suffix in ("npz", "mat", "csv"):
        main(["design", *DESIGN.split(), "--out", f"w.{suffix}"])
    for name, line in SCRIPTS.items():
        command = [sys.executable, f"{name}.py", *line.split(), "--out", f"runs/{name}"]
        subprocess.run(command, check=True)
    for pattern in ("figure-*", "report.html", ".lock"):
        for drawing in Path("runs").glob(f"*/{pattern}"):
            drawing.unlink()
    for record in Path("runs").glob("*/run.json"):
        record.write_text(record.read_text().replace(os.getcwd() + os.sep, ""))


def write_json(name, entries):
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    Path(name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    import linksim
    from scenarios._runner.catalog import COMMANDS

    channel = linksim.gaussian_channel(3, 4, seed=1)
    np.save("channel.npy", channel)
    np.save("channels.npy", [channel, 2 * channel.conj()])
    write_model(write_designs(channel))
    write_json("interface.json", interface())
    write_json("flags.json", {command: flags(command) for command in COMMANDS})
    write_runs()
