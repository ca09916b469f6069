"""The files that `linksim design` writes. They are checked before the time goes into a design."""

import os
import tempfile
from pathlib import Path

from .._runner.arguments import leaves
from .flags import DesignCommandFlags


def check_outputs(settings: DesignCommandFlags) -> None:
    # Any other setting may name a file that is read, such as a second part of the samples.
    others = (value for name, value in leaves(settings) if name not in ("out", "plot"))
    inputs = tuple(Path(value) for value in others if isinstance(value, str | Path))
    check_output("--out", settings.out, (".npz", ".mat", ".csv"), inputs)
    check_output("--plot", settings.plot_path, (".png", ".pdf", ".svg"), inputs)


def check_output(
    name: str, path: Path | None, suffixes: tuple[str, ...], inputs: tuple[Path | None, ...]
) -> None:
    """Refuse a path that cannot be written, or that would spoil an input. It makes the folder.

    Args:
        name: The flag, for a message.
        path: Its value. None is always accepted.
        suffixes: Those that the path may have.
        inputs: The files that are read.
    """
    if path is None:
        return
    path = Path(path)
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{name} must end in one of {', '.join(suffixes)}, got {path}")
    if path.is_dir():
        raise ValueError(f"{name} {path} is a folder")
    if path.exists():
        if any(each and os.path.exists(each) and path.samefile(each) for each in inputs):
            raise ValueError(f"{name} {path} is an input, and would be overwritten; choose another")
        if not os.access(path, os.W_OK):
            raise OSError(f"cannot write {name} {path}: it is read-only")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise OSError(f"cannot write {name} {path} in {path.parent}: {error.strerror}") from error


def how_to_send(settings: DesignCommandFlags) -> str:
    sent = "w @ s (a symbol per group)" if settings.groups else "w * s"
    if settings.subbands:
        sent += " in each sub-band"
    return f"Send x = {sent}, with no conjugate on w."
