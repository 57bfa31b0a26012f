"""Weighs fetches and steps against reads of X. No constant here changes an answer."""

from __future__ import annotations

from etlasso._designs.base import Design
from etlasso._families.loss import Loss

# Costs, in multiply-adds of the dense kernel.
_ROUND = 1.5e7  # the fixed part of a walk ahead and its check
_POINT = 8e5  # that of one point
_POINTS = 100  # of a path
_READ = 8  # an entry of X in one read
_FETCH = 60  # an entry that is copied and standardised
_HELD = 2e4  # a column that is carried along in the working set
_RESCORED = 300  # an entry that is scored at every point, for want of an exact Gram matrix
_SPARSE = 8  # a stored entry of a sparse matrix, as a multiple of a dense one

SKETCH_SHARE = 0.7  # of the memory budget, with many copies
LEAST_RANK, _MOST_RANK = 4, 32  # for each output
_FEW_COPIES = 4  # which get the most, since a lower rank costs reads
_LEAST_GROWTH = 16
# The sketch's error as a share of lambda: what a read aims for, and then aims for if too many
# suspects remain. A sketch within `REUSE` times the aim is tried without a read.
ERROR_AIMS, REUSE = (0.3, 0.06, 0.01), 1.5

# Gathering a Gram matrix needs so many rows a column, and entries in all. It costs a row's length
# for each entry, which a path that ends early repays only on short rows. Its factor costs p cubed.
_TALL, _LEAST_GATHERED = 5, 2e4
_DEEP_ROW, _SHALLOW_ROW = 1500, 160
_FACTORED = 500
_NARROW, _LEAST_ROWS, _NARROW_ROW = 20, 1000, 600  # rows a column and in all; a row's length
# Points are solved abreast on so many dense entries, and so many rows a column.
_STREAMED, _ROWS_ABREAST = 5e5, 100


class CostModel:
    def __init__(self, design: Design, n_groups: int, loss: Loss, memory_budget: float) -> None:
        """Below, a column is one of `n_groups` of the mean length."""
        n, p = design.shape
        self._width, self._length = p, design.entries / n_groups
        self._entry = _SPARSE if design.entries / p < n / _SPARSE else 1
        self._loss, self._memory_budget = loss, memory_budget
        self._read = read = _READ * self._entry * design.entries * design.read_cost
        # The columns that the working set takes in one round, and that are fetched at one time.
        self.least_growth = max(_LEAST_GROWTH * n_groups // p, 4)
        self.most_growth = memory_budget / (32 * self._length)
        self.most_fetched = max(int(self.most_growth / 2), 16 * n_groups // p, 1)
        self.most_points = int(min(max(memory_budget / 64 / (loss.n * loss.n_outputs), 4), 256))
        is_streamed = design.entries >= n * p >= _STREAMED and loss.n >= _ROWS_ABREAST * p
        is_plain = not loss.is_quadratic and loss.n_outputs == 1 and p <= _SHALLOW_ROW
        self.points_abreast = (
            int(min(max(memory_budget / 16 / loss.n, 8), 16)) * is_streamed * is_plain
        )
        # Beyond this many suspects, a read that sharpens the sketch is cheaper than their scores.
        self.most_suspects = 16 + (_ROUND / 4 + read) / (2 * _FETCH * self._entry * self._length)
        # A segment that may fail should not cost much more than the round that checks it, and one
        # that is likely to fail should cost less. There a sparse entry counts as one.
        self.most_work = 3 * (_ROUND + read)
        self.most_doubtful_work = (_ROUND + read / self._entry) / 2

    def most_rank(self, n_copies: int) -> int:
        """The room in the sketch, each of whose vectors takes a number a column in every copy."""
        n_outputs = self._loss.n_outputs
        affordable = SKETCH_SHARE * self._memory_budget / (8 * self._width * n_copies * n_outputs)
        least = _MOST_RANK if n_copies <= _FEW_COPIES else LEAST_RANK
        return int(min(max(affordable, least), _MOST_RANK)) * n_outputs

    def affordable(self, support: int) -> float:
        """The columns worth fetching to save a round, which seldom needs a read to itself. They are
        carried along for the rest of the path."""
        entry = (_FETCH + _RESCORED * (not self._loss.is_quadratic)) * self._entry
        column = _HELD + (entry + support / self._entry) * self._length
        return min((_ROUND / 3 + self._read / 8) / column, self.most_growth)


def points_a_round(work_a_point: float, design: Design) -> int:
    """The number of points that cost about what it does to stop and start again. Those so far may
    have been cheap, and the next ones let in the noise, whose Gram matrix a path's points share."""
    flooded = design.entries / design.shape[1] * min(design.shape) ** 2 / _POINTS
    return int(2 * _ROUND / (max(work_a_point, flooded) + _POINT))


def repays_gathering(
    design: Design, n: int, n_cells: int, is_deep: bool, memory_budget: float
) -> bool:
    """Whether least squares on n rows is quicker by way of a Gram matrix for each cell of them."""
    p, length = design.shape[1], design.entries / design.shape[0]
    has_room = 8 * (4 * n_cells + 8) * p * p <= 2 * memory_budget
    is_tall = n >= _TALL * p and design.entries >= _LEAST_GATHERED / n_cells
    is_narrow = length <= (_DEEP_ROW if is_deep else _SHALLOW_ROW)
    return has_room and is_tall and is_narrow and p**3 <= _FACTORED * design.entries


def is_narrow(design: Design, n: int) -> bool:
    """Whether work on n rows dwarfs that on a Gram matrix of all the columns."""
    p = design.shape[1]
    is_short = p * p <= design.entries <= _NARROW_ROW * design.shape[0]
    return is_short and n >= max(_NARROW * p, _LEAST_ROWS)
