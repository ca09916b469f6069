"""Taking a folder for a run: one writer at a time, nothing mixed and nothing overwritten."""

import contextlib
import errno
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from .record import RECORD, NoRecordError, Record, changes, differences, read_record
from .sources import OUTPUTS
from .store import Store, write_atomically

# On a file system without locks, the run ids still keep results apart.
_NO_LOCK = contextlib.nullcontext()


@contextlib.contextmanager
def claim(folder: Path, asked: Record, defaults: dict[str, Any], anyway: bool) -> Iterator[Store]:
    """Start the run that is asked for, or resume it.

    Args:
        asked: The record that a new run would have.
        defaults: The default of each setting, for those that the stored run does not know.
        anyway: Resume even if the code has changed.
    """
    with _locked(folder):
        store = Store(folder, asked)
        try:
            stored = read_record(folder)
        except NoRecordError as error:
            _refuse_foreign_files(store, error)
        else:
            if store.indices():
                _continue(store, stored, defaults, anyway)
        (folder / "realizations").mkdir(exist_ok=True)
        for partial in folder.glob("realizations/.*.partial"):
            partial.unlink()
        write_atomically(folder / RECORD, json.dumps(store.record, indent=2).encode())
        yield store


def _continue(store: Store, stored: Record, defaults: dict[str, Any], anyway: bool) -> None:
    """Make the store's record that of the stored run, if the two may be mixed."""
    found = differences(stored, store.record, defaults)
    if found:
        raise ValueError(
            f"{store.folder} holds a run with other settings: {'; '.join(found)}. "
            "Choose another --out, or delete that folder"
        )
    changed = changes(stored, store.record)
    if changed and not anyway:
        raise ValueError(
            f"{store.folder} holds a run whose code was edited or upgraded: {'; '.join(changed)}. "
            "Choose another --out, or add --resume-anyway if that cannot change a result. "
            "--report-only redraws the run as it is"
        )
    store.record["resumed_across"] = list(dict.fromkeys(stored["resumed_across"] + changed))
    store.record["run_id"] = stored["run_id"]
    present = store.record["versions"]
    earlier = [versions for versions in stored["versions"] if versions not in present]
    store.record["versions"] = earlier + present


def _refuse_foreign_files(store: Store, no_record: ValueError) -> None:
    if _holds_own_realization(store):
        return
    found = [path for pattern in OUTPUTS for path in store.folder.glob(pattern)]
    if found:
        raise ValueError(f"{no_record}, and {found[0]} would be overwritten. Choose another --out")


def _holds_own_realization(store: Store) -> bool:
    """Realisations name their run, so losing the record does not lose them."""
    try:
        return next(store.finished(sys.maxsize), None) is not None
    except ValueError:  # They are of another run.
        return False


def _locked(folder: Path) -> contextlib.AbstractContextManager[Any]:
    """Hold the folder. The system releases the lock when the process ends, however it ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return filelock.FileLock(folder / ".lock").acquire(blocking=False)
    except filelock.Timeout:
        raise OSError(f"another run is writing to {folder}; wait for it or stop it") from None
    except NotImplementedError:
        return _NO_LOCK
    except OSError as error:
        if error.errno in (errno.ENOLCK, errno.ENOTSUP):
            return _NO_LOCK
        reason = "it is a file" if folder.is_file() else error.strerror
        raise OSError(f"cannot write to --out {folder}: {reason}") from error
