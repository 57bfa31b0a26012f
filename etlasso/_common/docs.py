"""The passages that several public docstrings share, so that `help()` is whole for each."""

from __future__ import annotations

import re
import textwrap
from typing import TypeVar

T = TypeVar("T")

_PASSAGES = {
    "data": """\
X : array, sparse matrix, data frame, array on disk or Dask array, of shape (n, p)
    Never changed. `open_plink` and `with_covariates` make others. A frame's text or categorical
    column becomes a group of indicators, named like "colour[red]".
y : array of shape (n,)
    Numbers, counts or class labels. Survival data is rows, or named fields, of (time, event) or of
    (start, stop, event). For "mgaussian" it is an array or a frame, with one column a response.
family : str, default "gaussian"
    Or "huber" for heavy-tailed noise, "gamma" for positive amounts, "mgaussian" for several
    responses, "poisson" for counts, "binomial" or "multinomial" for classes, and "cox".
""",
    "blocks": """\
blocks : one label a row, optional
    Families, clinics, batches or subjects. Each gets a level of its own, and rows are permuted only
    within it. `intercept` and `predict` are for a row of any block, new or not.
""",
    "kinship": """\
kinship : matrix of shape (n, n), or True to take it from X; optional
    For "gaussian": fit a mixed model, in which a share `heritability` of the noise has this
    covariance. A frame is matched to the rows by ID. Predictions use the fixed effects alone.
""",
    "rows": """\
sample_weight : array of shape (n,), optional
    A row of weight 0 counts as absent.
offset : array of shape (n,), or with one column a class or response, optional
    A known part of the linear predictor.
trials : whole number, or one a row, optional
    For "binomial": y then counts the successes among so many trials.
strata : one label a row, optional
    For "cox": each gets a baseline hazard of its own, and rows are permuted only within it.
    Several columns of labels are crossed, as are those of `blocks`.
""",
    "model": """\
ties : "breslow" or "efron", default "breslow"
    For "cox": how deaths at one time are counted.
groups : one label a column, optional
    Columns with one label are in or out together, by the group lasso on their span.
missing : "refuse", "regression" or "mean", default "refuse"
    "regression" fills each missing number from the ten columns that are most correlated with its
    own, in `predict` too. "mean" is quicker, but makes those columns look like effects.
l1_ratio : float in (0, 1], default 1
    The lasso's share of the elastic net: glmnet's alpha.
penalty_factor : array of shape (p,), optional
    Rescaled to a mean of 1. 0 keeps a column in the model, and infinity leaves it out. It is
    the same throughout a group. A table takes one for each of its own columns, as for `positive`.
positive : bool, or one a column, default False
    Keep coefficients at 0 or above. Not for several classes or responses, or a wider group.
fit_intercept : bool, default True
    Cox's model has none in any case.
standardize : bool, default True
    Whether the penalty is on standardised coefficients. They come back in X's units either way.
    A group of several columns needs True.
standardize_response : bool, default True
    For "mgaussian": whether each response counts alike, whatever its units. glmnet's is False.
max_features : int, optional
    Stop before more columns than this are in, unpenalised ones included. A group counts once.
""",
    "resources": """\
tol : float in (0, 0.1], default 1e-10, or 1e-4 in a cross-validated estimator
    The tolerated violation of any optimality (KKT) condition, as a share of lambda.
max_iter : int, default 10000
    The most sweeps at one lambda.
memory_budget : float, default 2**28
    Bytes for the blocks of a read of X and other passing buffers.
n_jobs : int, default 1
    Threads for the reads of X; -1 uses every core. It never changes a bit of the result.
progress : bool, default False
    Show a bar for each read of X. Needs tqdm.
""",
    "grid": """\
lambdas : array, optional
    Your own grid. It is sorted into falling order and solved whole.
n_lambdas : int, default 100
    The points of the default grid, which ends early once 99.9% of the deviance is explained.
lambda_min_ratio : float in (0, 1), optional
    The default grid's end, over lambda_max: 0.01 if n < p, and else 1e-4.
""",
    "folds": """\
folds : int, one label a row, a scikit-learn splitter, or (training, test) pairs; default 5
    Drawn folds share out the classes, or the events, evenly.
random_state : int, Generator or None
    Draws the folds.
""",
    "cross_validation": """\
rule : "min" or "1se", default "min"
    The best mean score, or the largest lambda within one standard error of it.
measure : "deviance", "mse", "mae", "class", "auc" or "concordance", default "deviance"
    The held-out score, as glmnet's `type.measure` defines it.
relax : bool, default False
    Also choose a blend of the lasso with the unpenalised fit on its columns.
""",
    "by_folds": """\
cv : int, one label a row, a scikit-learn splitter, or (training, test) pairs; default 5
random_state : int, Generator or None
    Draws the folds, which share out the classes or the events evenly.
alphas : int or array, default 100
    The number of lambdas, or your own grid.
eps : float in (0, 1), optional
    The grid's end, over lambda_max: 0.01 if n < p, and else 1e-4.
patience : int or None, default 8
    End the grid once the curve has clearly risen, this many points after its best, unless it is
    cheap to finish.
""",
    "selection": """\
random_state : int, Generator or None
    Draws the permutations.
permutations : list of row permutations, optional
    One a stage, to replay a fit. They take the place of `random_state` and `n_stages`. With
    `n_repeats`, give each repeat's in turn.
n_stages : int, default 2
    Each stage after the first chooses among the columns that the one before it selected.
fwer : float in (0, 1), optional
    The tolerated chance of reporting a signal where there is none. Each selected column then comes
    with the set of those that could stand in its place. It implies `refit` and one stage.
fdr : float in (0, 1), optional
    In place of `fwer`: the tolerated mean share of such signals among those reported.
n_repeats : int, optional
    Fit this many times, on consecutive permutations, and select the columns that most fits do.
    The repeats share their reads of X. Not with `fwer` or `fdr`.
time_series : bool, default False
    The rows are in time order, so shift them in a circle rather than shuffle them. The series
    must be stationary. With `blocks`, each block is a series of its own.
refit : bool, default False
    Report unpenalised coefficients for the selected columns, with standard errors.
lambda_step : float in (0, 1), default 0.01 ** (1 / 99)
    The factor by which the grid falls at each step.
lambda_min_ratio : float in (0, 1), default 1e-6
    The grid's floor, over its top.
""",
    "result": """\
family : str
n_samples, n_features : int
    The rows of positive weight, and all the columns.
feature_names : list or None
classes : array or None
    The labels, in the order that coefficients and probabilities follow.
response_names : list or None
    The same for "mgaussian".
clipping_point : float or None
    For "huber": the size of residual, in y's units, beyond which a row pulls no harder.
has_offset : bool
    Whether `predict` needs an offset.
n_events : int or None
    For "cox".
heritability : float or None
    With `kinship`: its share of the variance that the covariates leave in y, by REML.
n_passes : int
    The reads of X, with fetches of single columns counted by their share.
""",
    "chosen": """\
selected : array of int
    Ascending column numbers, unpenalised ones included. `selected_names` gives their names.
selected_groups : list
    The selected groups' labels, or for a table the names of its own columns.
coef : array of shape (p,), or with one row a class or response
    In the units of X.
intercept : float, or one a class
lambda_ : float
""",
    "predict": """\
X : as in the fit
    Columns are matched by name where both have names, and else by position. Genotypes are
    matched by variant and allele. A level that the fit never saw counts as the training average.
    One row of a table may come as a dict or a series.
offset : array, optional
    Needed if the fit had one.
kind : "response", "link" or "class", default "response"
    The mean (for Cox the relative risk), the linear predictor, or the likeliest label.
""",
    "fitted": """\
selected_ : array of int
    The selected columns' numbers. They, and `coef_`, count a category's indicators.
coef_names_ : list
    The name of each entry of `coef_`, such as "colour[red]".
feature_importances_ : array
    One for each of X's own columns: its coefficient's size, or the range of a category's.
selected_groups_ : list
    The selected groups' labels, or for a table the names of its own columns.
lambda_ : float
result_ : ETLassoResult or TunedLasso
    The whole result, with its `summary()` and `plot()`.
n_iter_ : int
    The grid points kept.
n_features_in_ : int
feature_names_in_ : array of str
    Only if X has names that are all text.
""",
    "example": """\
>>> import numpy as np, etlasso
>>> rng = np.random.default_rng(0)
>>> X = rng.standard_normal((200, 1000))
>>> y = 2 * X[:, 3] - 2 * X[:, 30] + rng.standard_normal(200)
""",
    "references": """\
References
----------
Songshan Yang, Jiawei Wen, Xiang Zhan and Daniel Kifer (2019). ET-Lasso: A New Efficient Tuning
of Lasso-type Regularization for High-Dimensional Data. Proceedings of the 25th ACM SIGKDD
International Conference on Knowledge Discovery & Data Mining (KDD '19).
""",
}


def documented(member: T) -> T:
    """Replace each line "{name}" of the docstring with that passage."""
    if member.__doc__:  # python -OO strips it
        member.__doc__ = re.sub(
            r"^( *)\{(\w+)\}\n",
            lambda line: textwrap.indent(_PASSAGES[line[2]], line[1]),
            member.__doc__,
            flags=re.MULTILINE,
        )
    return member
