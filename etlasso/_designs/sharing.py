"""Lets several pieces of work share each read of X.

A piece of work is a generator, which yields a request for each read and is sent the sums.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from etlasso._common.aliases import Floats
from etlasso._common.host import Runner
from etlasso._designs.base import Design, Request, Sums

T = TypeVar("T")
Reads: TypeAlias = Generator[Request, Sums, T]


def together(works: Sequence[Reads[T]], design: Design, runner: Runner, weight: Floats) -> list[T]:
    """Run them all, and return what they do. `weight` is positive wherever any request's is."""
    results: list[Any] = [None] * len(works)
    answers: dict[int, Any] = dict.fromkeys(range(len(works)))
    while True:
        requests = {}
        for w in list(answers):
            try:
                requests[w] = works[w].send(answers.pop(w))
            except StopIteration as end:
                results[w] = end.value
        if not requests:
            return results
        found = _read(list(requests.values()), design, runner, weight)
        answers = dict(zip(requests, found, strict=True))
        runner.reads += 1
        del found  # each piece of work now holds its own, for as long as it needs them


def _read(requests: list[Request], design: Design, runner: Runner, weight: Floats) -> list[Sums]:
    if len(requests) == 1:
        return [design.read(requests[0].grouped(), runner)]
    squared = [request.vectors[: request.n_squared] for request in requests]
    plain = [request.vectors[request.n_squared :] for request in requests]
    is_rough = all(request.is_rough for request in requests)
    joint = Request(np.concatenate(squared + plain), sum(map(len, squared)), weight, is_rough)
    origin, products = design.read(joint.grouped(), runner)
    parts = np.split(products, np.cumsum(list(map(len, squared + plain + squared))))
    count = len(requests)
    return [Sums(origin, np.concatenate(parts[r:-1:count])) for r in range(count)]
