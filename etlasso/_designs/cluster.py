"""Dask arrays. A read is one reduction on the workers, and only its sums come back."""

from __future__ import annotations

import asyncio
import concurrent.futures
import copy
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import reduce
from itertools import pairwise
from typing import Any

import dask
import numpy as np
from dask.base import compute, get_scheduler
from dask.callbacks import Callback
from dask.delayed import delayed
from dask.utils import parse_timedelta

from etlasso._common.aliases import Floats, Indices
from etlasso._common.host import Runner
from etlasso._designs.base import Design, Request, Sums, spans
from etlasso._designs.blocks import checked_block, pick_columns
from etlasso._designs.gaps import Census, census, fill_gaps
from etlasso._designs.tiles import Partial, merge, read_tile

_FAN_IN = 8
_CANCELLED = concurrent.futures.CancelledError, asyncio.CancelledError
Tick = Callable[[], object]


class Chunked(Design):
    _unfilled: Chunked | None = None

    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            raise ValueError("X has chunks of unknown size; call X.compute_chunk_sizes() first")
        self.shape, self.dtype, self.scheduler = array.shape, array.dtype, _Scheduler()
        self.row_edges, self.column_edges = (np.unique(np.cumsum((0, *s))) for s in array.chunks)
        blocks, (heights, widths) = array.to_delayed(), array.chunks
        # Dask takes a chunk's declared shape on trust.
        self.stacks = [
            [
                (blocks[i, j], (heights[i], widths[j]), f"X's Dask block ({i}, {j})")
                for i in np.flatnonzero(heights)
            ]
            for j in np.flatnonzero(widths)
        ]

    def read(self, request: Request, runner: Runner) -> Sums:
        # Each slice of the vectors is one node of the graph, so a lost worker can get it again.
        pieces = [
            delayed(request.rows(slice(*edges)), traverse=False)
            for edges in pairwise(self.row_edges)
        ]
        tasks = [
            _reduce(
                [delayed(_read)(p, *block) for p, block in zip(pieces, stack, strict=True)], merge
            )
            for stack in self.stacks
        ]
        with runner.ticker(len(tasks)) as tick:
            parts = [part.sums for part in self.scheduler.compute(tasks, tick)]
        return Sums(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))

    def columns(self, which: Indices) -> Floats:
        tasks, places = [], []
        for stack in self._stacks_of(which):
            wanted = slice(*np.searchsorted(which, self.column_edges[stack : stack + 2]))
            local = which[wanted] - self.column_edges[stack]
            tasks += [delayed(_pick)(local, *block) for block in self.stacks[stack]]
            places += [(slice(*edges), wanted) for edges in pairwise(self.row_edges)]
        out = np.empty((self.shape[0], len(which)), order="F")
        for place, part in zip(places, self.scheduler.compute(tasks, lambda: None), strict=True):
            out[place] = part
        return out

    def stripes(self, height: int) -> list[slice]:
        firsts = self.row_edges[np.unique(self.row_edges[:-1] // height, return_index=True)[1]]
        return [slice(*edges) for edges in pairwise([*firsts.tolist(), self.shape[0]])]

    def rows(self, span: slice) -> Floats:
        first, end = self.row_edges.searchsorted([span.start + 1, span.stop]) - [1, 0]
        tasks = [
            delayed(_pick)(np.arange(block[1][1]), *block)
            for stack in self.stacks
            for block in stack[first:end]
        ]
        parts, top = self.scheduler.compute(tasks, lambda: None), self.row_edges[first]
        whole = np.block([parts[i :: end - first] for i in range(end - first)])
        return whole[span.start - top : span.stop - top]

    @property
    def most_threads(self) -> int:
        return 1  # the scheduler has its own

    def columns_with_gaps(self, which: Indices) -> Floats:
        return (self._unfilled or self).columns(which)

    def census(self, weight: Floats) -> Census:
        pieces = [delayed(weight[slice(*edges)]) for edges in pairwise(self.row_edges)]
        tasks = [
            _reduce(
                [delayed(_count)(w, *b) for w, b in zip(pieces, stack, strict=True)], Census.merge
            )
            for stack in self.stacks
        ]
        parts = self.scheduler.compute(tasks, lambda: None)
        return Census(*map(np.concatenate, zip(*parts, strict=True)))

    def filled(self, means: Floats) -> Chunked:
        """With these in the gaps. Each block is filled on its worker."""
        other, parts = copy.copy(self), np.split(means, self.column_edges[1:-1])
        other._unfilled = self
        other.stacks = [
            [(delayed(_fill)(own, *block), *block[1:]) for block in stack]
            for own, stack in zip(map(delayed, parts), self.stacks, strict=True)
        ]
        return other

    def share_read(self, which: Indices) -> float:
        return float(np.diff(self.column_edges)[self._stacks_of(which)].sum() / self.shape[1])

    def _stacks_of(self, which: Indices) -> Indices:
        return np.unique(np.searchsorted(self.column_edges, which, side="right") - 1)


def _read(request: Request, block: Any, shape: tuple[int, int], source: str) -> Partial:
    return read_tile(checked_block(block, shape, source), request)


def _pick(which: Indices, block: Any, shape: tuple[int, int], source: str) -> Floats:
    return pick_columns(checked_block(block, shape, source), which)


def _count(weight: Floats, block: Any, shape: tuple[int, int], source: str) -> Census:
    return census(checked_block(block, shape, source), weight)


def _fill(means: Floats, block: Any, shape: tuple[int, int], source: str) -> Any:
    return fill_gaps(checked_block(block, shape, source), means)


def _reduce(tasks: list[Any], combine: Callable[[Any, Any], Any]) -> Any:
    while len(tasks) > 1:
        tasks = [delayed(reduce)(combine, tasks[span]) for span in spans(len(tasks), _FAN_IN)]
    return tasks[0]


class _Scheduler:
    """Runs one fit's tasks where `.compute()` would, and waits as it does."""

    def __init__(self) -> None:
        self._had_workers = False

    def compute(self, tasks: list[Any], tick: Tick) -> list[Any]:
        client = getattr(get_scheduler(), "__self__", None)
        if "distributed" in sys.modules and isinstance(client, sys.modules["distributed"].Client):
            with _thread_given_up():
                return self._on_cluster(client, tasks, tick)
        keys = {task.key for task in tasks}
        ours = None, None, None, lambda key, *_: key in keys and tick(), None
        return list(compute(*tasks, callbacks=[*Callback.active, ours]))

    def _on_cluster(self, client: Any, tasks: list[Any], tick: Tick) -> list[Any]:
        from distributed import KilledWorker
        from distributed.comm.core import CommClosedError

        losses = *_CANCELLED, ConnectionError, CommClosedError, KilledWorker
        try:
            self._had_workers = self._had_workers or bool(client.nthreads())
            futures = client.compute(tasks)
            self._watch(client, futures, tick)
            return list(client.gather(futures))
        except (Exception, *_CANCELLED) as error:
            if client.status == "running" and not isinstance(error, losses):
                raise
            raise ConnectionError(
                f"the Dask cluster was lost while reading X ({type(error).__name__}: {error}); "
                "restore it and fit again"
            ) from error

    def _watch(self, client: Any, futures: list[Any], tick: Tick) -> None:
        """Wait for a cluster's first workers however long they take, but not for lost ones."""
        patience = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        last_seen = last_asked = time.monotonic()
        for future in futures:
            while not future.done():
                time.sleep(0.005)
                if time.monotonic() - last_asked > 0.5:
                    last_asked = time.monotonic()
                    if client.nthreads():
                        last_seen, self._had_workers = last_asked, True
                    elif self._had_workers and last_asked - last_seen > patience:
                        raise ConnectionError(f"it has had no workers for {patience:g} s")
            tick()


def _thread_given_up() -> AbstractContextManager[Any]:
    """A fit inside a task must free its worker's thread, which may be the only one."""
    from distributed import get_worker, worker_client

    try:
        get_worker()
    except ValueError:
        return nullcontext()
    return worker_client()
