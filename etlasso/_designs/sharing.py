"""Runs the reads of X, and lets several pieces of work share each one.

A piece of work is a generator. It yields a `Read` whenever it needs a pass over X, and is sent the
sums. `alone` runs one such piece, and `together` runs several in step.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from etlasso._common.host import Runner
from etlasso._designs.base import Design, Request, Sums

T = TypeVar("T")


class Read(NamedTuple):
    design: Design
    runner: Runner
    request: Request


Reads: TypeAlias = Generator[Read, Sums, T]


def one_read(read: Read) -> Reads[Sums]:
    return (yield read)


def alone(work: Reads[T]) -> T:
    """Run a generator to its end, making each read of X that it asks for, and return its result."""
    return together([work])[0]


def together(works: Sequence[Reads[T]]) -> list[T]:
    """Return what each piece of work does. Those that read one design share one runner."""
    results: list[Any] = [None] * len(works)
    answers: dict[int, Any] = dict.fromkeys(range(len(works)))
    while True:
        reads = {}
        for w in list(answers):
            try:
                reads[w] = works[w].send(answers.pop(w))
            except StopIteration as end:
                results[w] = end.value
        if not reads:
            return results
        answers = dict(zip(reads, _read(list(reads.values())), strict=True))


def _read(reads: list[Read]) -> list[Sums]:
    if any(read.design is not reads[0].design for read in reads):
        return [_read([read])[0] for read in reads]
    (design, runner, first), requests = reads[0], [read.request for read in reads]
    joint = first if len(reads) == 1 else _joined(requests)
    origin, products = design.read(joint.grouped(), runner)
    runner.reads += 1
    if len(reads) == 1:
        return [Sums(origin, products)]
    squared = [request.n_squared for request in requests]
    plain = [len(request.vectors) - request.n_squared for request in requests]
    parts = np.split(products, np.cumsum(squared + plain + squared))
    return [Sums(origin, np.concatenate(parts[r : -1 : len(reads)])) for r in range(len(reads))]


def _joined(requests: list[Request]) -> Request:
    """The vectors that meet the squares must come first."""
    squared = [request.vectors[: request.n_squared] for request in requests]
    plain = [request.vectors[request.n_squared :] for request in requests]
    weight = np.sum([request.weight for request in requests], axis=0)
    is_rough = all(request.is_rough for request in requests)
    return Request(np.concatenate(squared + plain), sum(map(len, squared)), weight, is_rough)
