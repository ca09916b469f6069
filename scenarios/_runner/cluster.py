"""The workers of an existing Dask cluster, as a pool."""

import contextlib
import logging
import math
import pickle
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

import cloudpickle

from . import leftovers
from .handover import Handover

try:
    import distributed
    from distributed.versions import VersionMismatchWarning
except ImportError as error:
    raise ImportError(
        "--scheduler needs Dask: install the [dask] extra, or `pip install distributed`"
    ) from error

CONNECT_SECONDS = 10
# How often the pool counts the workers, and sees whether the scheduler is still there.
POLL_SECONDS = 2


class DaskPool:
    """Results travel back to the client, so the workers need no shared folder.

    Args:
        address: Of the scheduler.
        tell: Shows the user a message.
        handover: The caller's code and values.
    """

    def __init__(self, address: str, tell: Callable[[str], None], handover: Handover) -> None:
        self._address = address
        self._tell = tell
        self._told: set[str] = set()
        self._run_id = uuid.uuid4().hex
        self._size = 1
        self._counted_at = -math.inf
        self._client = _connect(address)
        # The client logs a traceback when it loses the scheduler; `_lost` says so in a line.
        self._log = logging.getLogger("distributed.client")
        self._log_level = self._log.level
        self._log.setLevel(logging.CRITICAL)
        # As the result of a task, the handover goes to each worker once, and outlives any of them.
        with self._connected(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._handover = self._client.submit(pickle.loads, pickle.dumps(handover), pure=False)

    def size(self) -> int:
        """The cluster's threads, counted again now and then: workers come and go."""
        if time.monotonic() - self._counted_at > POLL_SECONDS:
            with self._connected():
                threads = list(self._client.nthreads().values())
            self._size = max(1, sum(threads))
            self._counted_at = time.monotonic()
            if not threads:
                self._tell_once(f"The scheduler at {self._address} has no workers; waiting.")
            elif max(threads) > 1:
                self._tell_once(
                    "A worker computes one realisation at a time. "
                    "To use every core, start workers with --nworkers CORES --nthreads 1."
                )
        return self._size

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        task = cloudpickle.dumps((function, arguments))
        with self._connected():
            return self._client.submit(
                leftovers.call, self._run_id, self._handover, task, pure=False
            )

    def wait(self, futures: Iterable[Any]) -> Iterable[Any]:
        futures = list(futures)
        # Those that were cancelled count as done, and `result` reports them.
        quiet = contextlib.suppress(TimeoutError, CancelledError)
        with self._connected(), self._client.as_current(), quiet:
            distributed.wait(futures, timeout=POLL_SECONDS, return_when="FIRST_COMPLETED")
        return [future for future in futures if future.done()]

    def result(self, future: Any) -> Any:
        if future.status != "error":
            with self._connected():
                return future.result()
        try:
            return future.result()  # Raises what the task raised.
        except distributed.KilledWorker as error:
            raise ChildProcessError(
                "one realisation killed every Dask worker that tried it (out of memory?)"
            ) from error
        except CancelledError as error:
            raise self._lost() from error
        except RuntimeError as error:
            if "deserialization of the task graph" not in str(error):
                raise
            raise ConnectionError(
                f"the Dask scheduler at {self._address} cannot load the task: install this "
                "release of multicast-linksim there too"
            ) from error

    def close(self) -> None:
        self._client.close()
        self._log.setLevel(self._log_level)

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        """Turn the many errors with which a call meets the loss of the scheduler into one."""
        if self._client.status != "running":
            raise self._lost()
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise self._lost() from error
            raise

    def _lost(self) -> ConnectionError:
        return ConnectionError(f"lost the Dask scheduler at {self._address}")

    def _tell_once(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            self._tell(message)


def _connect(address: str) -> distributed.Client:
    """Dask does not promise that two of its versions work together, and often they do not."""
    advice = f"install distributed {distributed.__version__}, as here, on every node"
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        found: Any = client.get_versions()
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from error
    except Exception as error:  # Another version fails in ways of its own.
        raise ConnectionError(
            f"the Dask scheduler at {address} seems to be of another version ({error}): {advice}"
        ) from error
    for node in (found["scheduler"], *found["workers"].values()):
        version = node["packages"]["distributed"]
        if version != distributed.__version__:
            client.close()
            raise ConnectionError(f"the Dask cluster at {address} has version {version}: {advice}")
    return client
