"""Tasks on a Dask cluster, by its own futures, so that every failure ends in a message."""

from __future__ import annotations

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from neurosea.hidden_packages import source_hash
from neurosea_errors import InputError

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")

ANSWER_WITHIN = 15.0  # s that the scheduler may take to answer
FIRST_WORKER_WITHIN = 3600.0  # s, as from a queue
NEW_WORKER_WITHIN = 20.0  # s, after the last one has ended under a task
_POLL = 0.5  # s
_RESUME = "Finished work is kept: mend that, and run the same command again."
_CHATTY = ("distributed.client", "distributed.batched")  # loggers that print a traceback for a lost scheduler


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    """The cluster of the scheduler at an address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask. Install the extra `cluster`: pip install ".[cluster]"') from None
    with _quietly():
        try:
            client = Client(address, timeout=ANSWER_WITHIN, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Start one, or check the address."
            ) from None
        try:
            yield Cluster(client, address)
        finally:
            with suppress(OSError):  # from a scheduler that no longer answers
                client.close(timeout=2)


class Cluster:
    """A scheduler's workers.

    Each of their threads holds one task at a time. So a worker that arrives late gets its share, and a task that
    kills its worker is the one that is blamed.
    """

    def __init__(self, client: Client, address: str) -> None:
        self._client = client
        self._address = address

    def finished(self, tasks: Mapping[str, Callable[[], T]]) -> Iterator[tuple[str, T]]:
        """Each task's name and result, as it finishes.

        Raises:
            RuntimeError: a task has failed, or the workers or the scheduler are lost.
        """
        import cloudpickle

        waiting = list(tasks)[::-1]
        running: dict[Future, str] = {}
        any_done = threading.Event()
        while waiting or running:
            threads = self._wait_for_threads(list(running.values()))
            while waiting and len(running) < threads:
                name = waiting.pop()
                future = self._client.submit(_on_worker(), cloudpickle.dumps(tasks[name]), source_hash(), pure=False)
                future.add_done_callback(lambda _: any_done.set())
                running[future] = name
            any_done.wait(_POLL)
            any_done.clear()
            # Those that have succeeded come first, so that they are saved before another's failure is raised.
            for future in [each for each in running if each.status == "finished"]:
                try:
                    result: Any = future.result(timeout=ANSWER_WITHIN)
                except Exception:  # it was lost since, with its worker or the scheduler; its status will say which
                    continue
                yield running.pop(future), result
            for future, name in running.items():
                if future.cancelled():
                    raise self._lost()
                if future.status == "error":
                    raise _failure(name, future.exception())

    def _wait_for_threads(self, under_way: list[str]) -> int:
        """How many tasks the workers can hold, once there are any workers."""
        threads = self._threads()
        if not threads and not under_way:
            print(f"The scheduler at {self._address} has no workers yet. Waiting for them.", file=sys.stderr)
        patience = NEW_WORKER_WITHIN if under_way else FIRST_WORKER_WITHIN
        deadline = time.monotonic() + patience
        while not threads and time.monotonic() < deadline:
            time.sleep(_POLL)
            threads = self._threads()
        if threads:
            return threads
        if not under_way:
            raise RuntimeError(f"No worker has joined {self._address} in {patience:g} s. Start some. {_RESUME}")
        raise RuntimeError(
            f"Every worker has ended during {' and '.join(under_way[:4])}, and no other has joined in {patience:g} s. "
            f"They may have run out of memory or of time: see their logs. {_RESUME}"
        )

    def _threads(self) -> int:
        if self._client.status != "running":
            raise self._lost()
        try:
            return sum(self._client.nthreads(callback_timeout=2 * ANSWER_WITHIN).values())
        except OSError:
            raise self._lost() from None

    def _lost(self) -> RuntimeError:
        return RuntimeError(f"The Dask scheduler at {self._address} no longer answers. {_RESUME}")


def _failure(name: str, error: BaseException) -> Exception:
    """The error to raise for one that a task has ended with."""
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        return RuntimeError(
            f"The workers that ran {name} have each ended under it, the last at {error.last_worker.address}. It may "
            f"need more memory than they have: see their logs. {_RESUME}"
        )
    if isinstance(error, InputError):
        return InputError(f"On a worker, in {name}: {error} Workers need your files at the same paths.")
    return RuntimeError(f"On a worker, {name} has failed with {type(error).__name__}: {error}. {_RESUME}")


def _on_worker() -> Callable[[bytes, str], object]:
    """The function that a worker runs. As a local one it travels whole, and so reaches a worker without neurosea."""

    def run(pickled: bytes, wanted: str) -> object:
        import pickle
        import socket

        remedy = f"Install this same neurosea for the workers on {socket.gethostname()}"
        try:
            from neurosea.hidden_packages import source_hash
        except ImportError as error:
            raise ImportError(f"{error}. {remedy}") from None
        if source_hash() != wanted:
            raise ImportError(f"its neurosea is another version. {remedy}")
        return pickle.loads(pickled)()

    return run


@contextmanager
def _quietly() -> Iterator[None]:
    levels = {logging.getLogger(name): logging.getLogger(name).level for name in _CHATTY}
    try:
        for logger in levels:
            logger.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
