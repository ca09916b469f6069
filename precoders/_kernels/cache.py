"""Keeping compiled kernels on disk, so that only the first design ever waits for the compiler."""

import contextlib
import hashlib
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

# A process waits this long for another that compiles the same kernel, and then compiles it too.
_LONGEST_WAIT_SECONDS = 300


class KernelCache(FunctionCache):
    """Numba's disk cache, with three changes.

    - Numba watches only the file of the kernel itself. Here an edit to any file in its folder, or
      in this one, makes it stale, since it may draw on any of them.
    - Each signature has files of its own, because processes that compile different ones at once
      would mix up a shared index.
    - A file that is damaged or cannot be written costs a warning and a compilation, not the design.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._use_files_of(signature)
        try:
            return super().load_overload(signature, context)
        except Exception as error:  # Unpickling a damaged file can raise anything.
            warnings.warn(
                f"a compiled kernel in {self.cache_path} cannot be read ({error!r}), "
                "and is compiled again",
                stacklevel=1,
            )
            # Saving reads the index first, so empty it. If that fails, saving will say so.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._use_files_of(signature)
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            warn_of_no_cache(f"{self.cache_path} cannot be written ({error.strerror})")

    @contextlib.contextmanager
    def one_process_at_a_time(self, signature: Any) -> Iterator[None]:
        """Let one of the workers that start together compile a kernel, and the others load it."""
        name = self._use_files_of(signature)
        folder = Path(self.cache_path)
        with contextlib.ExitStack() as stack:
            if not (folder / f"{name}.1.nbc").exists():
                from filelock import FileLock  # Most runs compile nothing, and skip this import.

                lock = FileLock(folder / f"{name}.lock", timeout=_LONGEST_WAIT_SECONDS)
                # Without the lock, through a timeout or a file system that has none, the work is
                # merely done twice.
                with contextlib.suppress(OSError, NotImplementedError):
                    stack.enter_context(lock)
            yield

    def _use_files_of(self, signature: Any) -> str:
        """Point the cache at the files of this signature and source, and return their stem."""
        digest = hashlib.sha256(repr(signature).encode())
        digest.update(_digest_of_sources(Path(__file__).parent))
        digest.update(_digest_of_sources(Path(self._py_func.__code__.co_filename).parent))
        name = f"{self._impl.filename_base}.{digest.hexdigest()[:12]}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, digest.digest())
        return name


@cache
def _digest_of_sources(folder: Path) -> bytes:
    """Taken once, since a process goes on running the code that it imported."""
    sources = sorted(folder.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()


# An edit while a process runs must not get that process's kernels stored as those of the new code.
_digest_of_sources(Path(__file__).parent)


def warn_of_no_cache(reason: str) -> None:
    warnings.warn(
        f"compiled kernels cannot be kept, so every run compiles them again: {reason}. "
        "Set NUMBA_CACHE_DIR to a folder that can be written.",
        stacklevel=1,
    )
