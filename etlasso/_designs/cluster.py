"""Dask arrays. A read is one reduction on the workers, and only its sums come back."""

from __future__ import annotations

import asyncio
import concurrent.futures
import sys
import time
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any

import dask
import numpy as np
from dask.base import compute, get_scheduler
from dask.delayed import delayed
from dask.utils import parse_timedelta

from etlasso._common.aliases import Floats, Indices
from etlasso._common.host import Runner
from etlasso._designs.base import Design, Request, Sums, as_matrix, spans
from etlasso._designs.memory import in_memory
from etlasso._designs.tiles import Partial, merge, read_tile

_FAN_IN = 8
_CANCELLED = concurrent.futures.CancelledError, asyncio.CancelledError


class Chunked(Design):
    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            raise ValueError("X has chunks of unknown size; call X.compute_chunk_sizes() first")
        self.shape = array.shape
        self.row_edges, self.column_edges = (np.cumsum((0, *sizes)) for sizes in array.chunks)
        filled = np.ix_(np.diff(self.row_edges) > 0, np.diff(self.column_edges) > 0)
        self.blocks = array.to_delayed()[filled]
        self.row_edges, self.column_edges = np.unique(self.row_edges), np.unique(self.column_edges)

    def read(self, request: Request, runner: Runner) -> Sums:
        # Each slice of the vectors is one node of the graph, so a lost worker can get it again.
        pieces = [
            delayed(request.rows(slice(*edges)), traverse=False)
            for edges in pairwise(self.row_edges)
        ]
        tasks = [
            _reduce([delayed(read_tile)(*pair) for pair in zip(stack, pieces, strict=True)])
            for stack in self.blocks.T
        ]
        with runner.ticker(len(tasks)) as tick:
            parts = [part.sums for part in _compute(tasks, tick)]
        return Sums(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))

    def columns(self, which: Indices) -> Floats:
        tasks, places = [], []
        for stack in self._stacks(which):
            wanted = slice(*np.searchsorted(which, self.column_edges[stack : stack + 2]))
            local = which[wanted] - self.column_edges[stack]
            tasks += [delayed(_pick)(block, local) for block in self.blocks[:, stack]]
            places += [(slice(*edges), wanted) for edges in pairwise(self.row_edges)]
        out = np.empty((self.shape[0], len(which)), order="F")
        for place, part in zip(places, _compute(tasks, lambda: None), strict=True):
            out[place] = part
        return out

    def share_read(self, which: Indices) -> float:
        return float(np.diff(self.column_edges)[self._stacks(which)].sum() / self.shape[1])

    def _stacks(self, which: Indices) -> Indices:
        return np.unique(np.searchsorted(self.column_edges, which, side="right") - 1)


def _pick(block: Any, which: Indices) -> Floats:
    picked = as_matrix(in_memory(block).columns(which))
    return picked if isinstance(picked, np.ndarray) else picked.toarray()


def _merge_all(*parts: Partial) -> Partial:
    return reduce(merge, parts)


def _reduce(tasks: list[Any]) -> Any:
    while len(tasks) > 1:
        tasks = [delayed(_merge_all)(*tasks[span]) for span in spans(len(tasks), _FAN_IN)]
    return tasks[0]


def _compute(tasks: list[Any], tick: Callable[[], object]) -> list[Any]:
    """Run the tasks on the scheduler that the caller has set up, or on Dask's local one."""
    client = getattr(get_scheduler(), "__self__", None)
    if "distributed" in sys.modules and isinstance(client, sys.modules["distributed"].Client):
        return _compute_on_cluster(client, tasks, tick)
    keys = {task.key for task in tasks}
    callbacks = [(None, None, None, lambda key, *_: key in keys and tick(), None)]
    return list(compute(*tasks, callbacks=callbacks))


def _compute_on_cluster(client: Any, tasks: list[Any], tick: Callable[[], object]) -> list[Any]:
    from distributed import KilledWorker
    from distributed.comm.core import CommClosedError

    losses = *_CANCELLED, ConnectionError, CommClosedError, KilledWorker
    try:
        futures = client.compute(tasks)
        _watch(client, futures, tick)
        return list(client.gather(futures))
    except (Exception, *_CANCELLED) as error:
        if client.status == "running" and not isinstance(error, losses):
            raise
        raise ConnectionError(
            f"the Dask cluster was lost while reading X ({type(error).__name__}: {error}); "
            "restore it and fit again"
        ) from error


def _watch(client: Any, futures: list[Any], tick: Callable[[], object]) -> None:
    """Wait for the futures. Dask itself would wait for ever on a cluster with no workers."""
    patience = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    last_seen = last_asked = time.monotonic()
    for future in futures:
        while not future.done():
            time.sleep(0.005)
            if time.monotonic() - last_asked > 0.5:
                last_asked = time.monotonic()
                last_seen = last_asked if client.nthreads() else last_seen
                if last_asked - last_seen > patience:
                    raise ConnectionError(f"it has had no workers for {patience:g} s")
        tick()
