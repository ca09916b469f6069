"""Write what users of a release have stored, and list its public interface.

Run it in an empty folder, with that release on the path. `released/` holds the output for 0.1.0,
and must never be written again by later code.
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
from importlib import import_module
from pathlib import Path

import numpy as np

PACKAGES = ("precoders", "linksim", "linksim.plots", "scenarios")
COMMANDS = ("ber", "paper", "robustness", "satellite", "design", "report")
SMALL = "--realizations 2 --jobs 1 --methods non-robust direct"
SHORT = f"{SMALL} --snr-db 2 6 --power-db 0 4 --min-blocks 100 --max-blocks 100"
RUNS = {
    "paper": f"paper {SMALL} tb --antennas 3 --users 4 --snr-db 0 3 --draws 2000",
    "robustness": f"robustness {SMALL} --antennas 3 --users 4 --phase-std-deg 0 10 60 --draws 2000",
    "satellite": f"satellite {SMALL} --users 7 --draws 2000",
    "ber": f"ber {SHORT} --antennas 4 --users 3 --subarrays 2 2 --reflections 1",
    "ber-coded": f"ber {SHORT} --antennas 2 2 --users 2 --coderate 0.5 --block-symbols 64",
    "ber-file": f"ber {SHORT} --channel channel.npy --conjugate --noise-power-dbm -3",
}
SCRIPTS = {
    "my_paper": f"{SMALL} --antennas 3 --users 4 --snr-db 0 3 --draws 2000",
    "my_ber": f"{SHORT} --antennas 4 --users 3",
}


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
        if name.isupper() or getattr(value, "__module__", None) == module.__name__
    ]


def interface():
    """Every public name, with its parameters if it can be called."""
    found = {}
    for home in (*PACKAGES, *(f"scenarios.{command}" for command in COMMANDS)):
        module = import_module(home)
        for name in public_names(module):
            value = getattr(module, name)
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            found[f"{home}:{name}"] = parameters(value) if callable(value) and not is_error else {}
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

    covariance = precoders.subarray_covariance([2, 2], 5, 3)
    designs = {method: precoders.design(h, method=method) for method in precoders.METHODS}
    designs |= {
        "per-user": precoders.design(
            h, method="direct", snr_db=[0, 3, 6], outage=[0.1, 0.05, 0.2], phase_std_deg=[3, 5, 8]
        ),
        "correlated": precoders.design(
            h, method="tb", phase_covariance_deg2=covariance, minimize="peak", noise_power=0.5
        ),
        "paths": precoders.design(np.stack([h, h[::-1] / 4], 1), method="margin", per_path=True),
        "batch": precoders.design(np.stack([h, 2 * h.conj()]), method="direct", seed=3),
        "budget": precoders.design_for_budget(h, method="direct", antenna_power=[4, 1, 1, 0.5]),
    }
    Path("designs").mkdir()
    known = {}
    for name, design in designs.items():
        design.save(f"designs/{name}.npz")
        known[name] = {
            "settings": design.settings,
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


def write_runs():
    import scenarios
    from scenarios._cli import main

    for name, line in RUNS.items():
        main([*line.split(), "--out", f"runs/{name}"])
    for name, line in SCRIPTS.items():
        original = Path(scenarios.__file__).with_name(f"{name.removeprefix('my_')}.py")
        shutil.copy(original, f"{name}.py")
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

    channel = linksim.gaussian_channel(3, 4, seed=1)
    np.save("channel.npy", channel)
    write_model(write_designs(channel))
    write_json("interface.json", interface())
    write_json("flags.json", {command: flags(command) for command in COMMANDS})
    write_runs()
