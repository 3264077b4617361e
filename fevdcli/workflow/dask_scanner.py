"""Running passes and simulations on Dask. Workers run the same folds; only their parts travel."""

import logging
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ..combinations import LAGS, check_choices
from ..errors import FevdError, InputError
from ..panel.reduction import Reduction
from ..passes import progress
from ..passes.folds import Fold
from ..passes.parallel import core_count, starting_processes, steady_arithmetic
from ..readers.parquet import ParquetSource
from ..sample.sample import PassKind, Sample
from ..version import __version__

CONNECT_SECONDS = 4
WORKER_SECONDS = 30
PARTITION_ROWS = 2_000_000
# Under Dask's own setting, glibc hands every block's arrays back and faults them in again.
_MALLOC = {"MALLOC_TRIM_THRESHOLD_": 256 << 20, "MALLOC_MMAP_THRESHOLD_": 32 << 20}


@contextmanager
def connected(address: str) -> Iterator["DaskScanner"]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install this package with its extra: pip install ".[dask]"'
        ) from None
    with ExitStack() as cleanup, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        logging.disable(logging.CRITICAL)  # Dask's own reports would bury the one message
        cleanup.callback(logging.disable, logging.NOTSET)
        try:
            target: Any = (
                cleanup.enter_context(_local(distributed)) if address == "local" else address
            )
            client = distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address}. Check the address, such as "
                "tcp://HOST:8786, or use --scheduler local."
            ) from error
        cleanup.callback(client.close, CONNECT_SECONDS)
        yield DaskScanner(client, address)


@contextmanager
def _local(distributed: Any) -> Iterator[Any]:
    import tempfile

    import dask.config

    folder = tempfile.TemporaryDirectory(prefix="fevd-", ignore_cleanup_errors=True)
    with folder as scratch, ExitStack() as cleanup:
        settings = {f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in _MALLOC.items()}
        cleanup.enter_context(dask.config.set(settings | {"temporary-directory": scratch}))
        with starting_processes():
            workers = distributed.LocalCluster(
                n_workers=core_count(),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                silence_logs=logging.CRITICAL,
            )
            cleanup.enter_context(workers)
        yield workers


class DaskScanner:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def map(self, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """In order, with few results waiting, so that merging them is the same every time."""
        import cloudpickle

        # A task rather than scattered data, so that the scheduler can remake it for a new worker.
        shared = self._client.submit(bytes, cloudpickle.dumps(work), pure=False)
        window = 2 * max(2, sum(self._client.nthreads().values()))
        pending: deque[Any] = deque()
        for item in items:
            pending.append(self._client.submit(_call, __version__, shared, item, pure=False))
            if len(pending) >= window:
                yield self._result(pending.popleft())
        while pending:
            yield self._result(pending.popleft())

    def _result(self, future: Any) -> Any:
        idle = 0
        try:
            while idle < WORKER_SECONDS:
                try:
                    return future.result(timeout=1)
                except TimeoutError:
                    idle = 0 if self._client.nthreads() else idle + 1
        except FevdError:
            raise
        except Exception as error:
            raise InputError(
                f"The work failed on the cluster at {self._address} ({type(error).__name__}: "
                f"{error}). Workers need this version of fevd, and the files at the same paths."
            ) from error
        raise InputError(f"The scheduler at {self._address} has no workers. Start some.")

    def scan(self, sample: Sample, kind: PassKind, fold: Fold, label: str) -> None:
        assert isinstance(sample.source, ParquetSource)
        if kind == "blocks":
            sample.settle_shift()
        parts = sample.source.partitions(PARTITION_ROWS)
        with progress.task(label, sample.source.n_rows) as advance:
            done = self.map(_PartitionPass(sample, kind, fold), parts)
            for source, (part, keys) in zip(parts, done, strict=True):
                if isinstance(part, Reduction):
                    pairs = zip(sample.encoders, keys, strict=True)
                    units, *clusters = (encoder.encode(values) for encoder, values in pairs)
                    part = part.relabel(units, clusters)
                fold.add(part)
                advance(source.n_rows or 0)

    def admit(self, sample: Sample) -> None:
        if not isinstance(sample.source, ParquetSource) or sample.source.is_copy:
            raise InputError("--scheduler reads only Parquet files by path. Convert the data.")
        if sample.whole_units:
            check_choices(["--scheduler", LAGS])


def _call(version: str, work: bytes, item: Any) -> Any:
    """Every task unpickles its own copy, since folds and encoders change as they run."""
    import cloudpickle

    if version != __version__:
        raise InputError(f"A worker has fevd {__version__}, not {version}. Install the same one.")
    with steady_arithmetic():
        return cloudpickle.loads(work)(item)


class _PartitionPass:
    def __init__(self, sample: Sample, kind: PassKind, fold: Fold) -> None:
        self.sample, self.kind, self.fold = sample, kind, fold

    def __call__(self, partition: ParquetSource) -> tuple[Any, list[Any]]:
        self.sample.restrict_to(partition)
        for item in self.sample.items(self.kind):
            self.fold.add(self.fold.reduce(item))
        part = self.fold.export()
        # In the first pass each worker numbers its own units, so their names go along.
        named = self.sample.encoders if isinstance(part, Reduction) else []
        return part, [encoder.values() for encoder in named]
