"""Cox's risk sets, as a forest in which no sum ever needs a subtraction.

Each node holds some rows, and comes after its parent. Every event time has a node that holds its
deaths, and its risk set is the rows of that node and of all those above it. Without start times a
stratum is one chain, from its last time down. With them the nodes above form a segment tree over
the event times, and a row lies in the few that make up its interval.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from etlasso._common.aliases import Floats, Indices, Mask


class RiskSets(NamedTuple):
    parents: Indices  # by node, with -1 for a root
    starts: Indices  # of each node's rows in `members`
    members: Indices
    events: Indices  # the node of each event time, by stratum and then by time
    strata: Indices  # of those
    times: Floats


def risk_sets(start: Floats | None, stop: Floats, died: Mask, stratum: Indices) -> RiskSets:
    """A row is at risk after its start, up to and including its stop."""
    times = np.unique(stop[died])
    span = len(times) + 1  # so that one whole number orders by stratum and then by time
    moment = stratum.astype(np.int64) * span + times.searchsorted(stop, "right")
    events, rows = np.unique(moment[died]), np.arange(len(stop))
    count = len(events)
    end = events.searchsorted(moment, "right") - died  # of the events that a row lives through
    if start is None:
        first = events.searchsorted(stratum * span)
        above, deaths, parents = _chains(events // span)
        members = rows[(end > first) & ~died]  # a death's own node is above all earlier times
        nodes = above[end[members] - 1]
        nodes, deaths, parents = _without_empty(nodes, deaths, parents)
    else:
        first = events.searchsorted(stratum * span + times.searchsorted(start, "right"), "right")
        deaths, tree = 2 * count + np.arange(count), np.arange(2 * count) // 2
        parents = np.concatenate([np.where(tree, tree, -1), count + np.arange(count)])
        nodes, members = _covering(first + count, end + count, rows)
    nodes, members = np.append(nodes, deaths[end[died]]), np.append(members, rows[died])
    order = nodes.argsort(kind="stable")
    starts = nodes[order].searchsorted(np.arange(len(parents) + 1))
    parents, members, deaths = (part.astype(np.intp) for part in (parents, members[order], deaths))
    return RiskSets(parents, starts, members, deaths, events // span, times[events % span - 1])


def _chains(strata: Indices) -> tuple[Indices, Indices, Indices]:
    """By event: the node of the rows that outlive it and no later one, and that of its deaths.
    Then each node's parent."""
    above = 2 * np.arange(len(strata))[::-1]
    parents = np.arange(2 * len(strata)) - 1
    parents[above[np.diff(strata, append=-1) != 0]] = -1
    return above, above + 1, parents


def _without_empty(nodes: Indices, deaths: Indices, parents: Indices) -> tuple[Indices, ...]:
    """Number the chains' nodes again, but for those with no row. Most times have none censored."""
    is_used = np.zeros(len(parents), bool)
    is_used[nodes] = is_used[deaths] = True
    numbers, chain = np.cumsum(is_used) - 1, np.cumsum(parents < 0)[is_used]
    parents = np.where(np.diff(chain, prepend=0), 0, np.arange(len(chain))) - 1
    return numbers[nodes], numbers[deaths], parents


def _covering(low: Indices, high: Indices, rows: Indices) -> tuple[Indices, Indices]:
    """The nodes of a heap that make up each row's leaves, from `low` up to `high`."""
    nodes, members = [rows[:0]], [rows[:0]]
    while (is_open := low < high).any():
        low, high, rows = low[is_open], high[is_open], rows[is_open]
        for edge, node in ((low, low), (high, high - 1)):
            nodes.append(node[edge % 2 == 1])
            members.append(rows[edge % 2 == 1])
        low, high = (low + 1) // 2, high // 2
    return np.concatenate(nodes), np.concatenate(members)
