"""What a fit takes from the host process: threads, a progress bar and optional packages."""

from __future__ import annotations

import importlib
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

T = TypeVar("T")
_SILENT = nullcontext(lambda: None)


def import_extra(module: str, package: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"{purpose} needs {package}: pip install {package}") from error


def import_quietly(module: str) -> Any:
    """For SciPy's parts that are slow to import, and would leave a filter among the warnings."""
    if module in sys.modules:
        return importlib.import_module(module)
    with warnings.catch_warnings():
        return importlib.import_module(module)


class Deferred:
    """Stands for a module that a plain fit does not need, and imports it on first use."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # tools probe for these
            raise AttributeError(name)
        return getattr(import_quietly(self._module), name)


class Runner:
    """Runs the blocks of each read of X, and counts the reads.

    Threads last for one read, so nothing is left to hang after a fork.
    """

    def __init__(self, n_jobs: int = 1, progress: bool = False, reads: float = 0.0) -> None:
        self.n_jobs = n_jobs
        self.reads = reads
        self._bar = import_extra("tqdm.auto", "tqdm", "progress=True").tqdm if progress else None

    def ticker(
        self, count: int | None, task: str = "", unit: str = "block"
    ) -> AbstractContextManager[Callable[[], object]]:
        """Gives a function to call after each unit of a task, which by default is the next read."""
        return _SILENT if self._bar is None else self._shown(self._bar, count, task, unit)

    @contextmanager
    def _shown(self, tqdm: Any, count: int | None, task: str, unit: str) -> Iterator[Any]:
        task = task or f"read {int(self.reads) + 1} of X"
        with tqdm(total=count, desc=f"etlasso: {task}", unit=unit) as bar:
            yield bar.update

    def map(
        self, work: Callable[[T], object], blocks: Sequence[T], most: int = sys.maxsize
    ) -> None:
        n_threads = min(self.n_jobs, len(blocks), most)
        with self.ticker(len(blocks)) as tick:
            if n_threads <= 1:
                for block in blocks:
                    work(block)
                    tick()
                return
            from concurrent.futures import ThreadPoolExecutor

            pool = ThreadPoolExecutor(n_threads)
            try:
                for _ in pool.map(work, blocks):
                    tick()
            finally:
                pool.shutdown(cancel_futures=True)
