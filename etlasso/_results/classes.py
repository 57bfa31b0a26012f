"""The results, as users meet them. `data` has their fields."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from etlasso._common import sparse
from etlasso._common.aliases import Array, Floats, Indices, scatter
from etlasso._common.checks import between, flag
from etlasso._common.docs import documented
from etlasso._common.host import Deferred
from etlasso._families import FAMILIES
from etlasso._input.rows import check_rows
from etlasso._results.data import (
    FitData,
    PathData,
    SelectionData,
    StageData,
    Stored,
    TunedData,
)  # fmt: skip
from etlasso._results.levels import (
    Rate,
    fields_at,
    level_at,
    refit_fields,
    refuse_unresolved,
    warn_of_level,
)
from etlasso._results.predict import predict
from etlasso._results.survival import survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from etlasso._results import forest, layout, manhattan, plots, report, tables
else:
    forest, layout, manhattan, plots, report, tables = (
        Deferred(f"etlasso._results.{name}")
        for name in ("forest", "layout", "manhattan", "plots", "report", "tables")
    )

Kind = Literal["response", "link", "class"]
T = TypeVar("T")


def _public(cls: type[T]) -> type[T]:
    """Pickles name a class by its module, so give it one that will not move."""
    cls.__module__ = "etlasso"
    return documented(cls)


@_public
class LassoPath(PathData):
    """Solutions along a falling grid of lambdas, as `lasso_path` returns them.

    Attributes
    ----------
    lambdas, intercepts : array
        One a point.
    coefs : SciPy sparse array
        One row a point. `coef_at(index)` gives one as a dense array.
    n_nonzero : array of int
        The number of features in the model at each point.
    columns, values, scales : array
        The columns that are ever non-zero, their coefficients by point, and their spreads.
    deviance_ratio : array
        The share of the null model's deviance that each point explains.
    null_deviance : float
        That deviance, as a weighted mean.
    kkt_violation : array
        The largest breach of optimality at each point, as a share of lambda.
    stop_reason : "grid_end", "saturated", "max_features", "callback", "patience" or "no_signal"
        A stage's path has that stage's reason.
    {result}

    Examples
    --------
    {example}
    >>> path = etlasso.lasso_path(X, y, lambdas=[1, 0.5])
    >>> path.columns.tolist(), path.predict(X[:5]).shape
    ([3, 30], (5, 2))

    {references}
    """

    @property
    def coefs(self) -> sparse.csr_array:
        """One row a lambda. A multinomial row holds the classes' coefficients end to end."""
        values = self._by_output()
        t, output, place = np.nonzero(values)
        entries = values[t, output, place], (t, output * self.n_features + self.columns[place])
        return sparse.csr_array(entries, shape=(len(values), values.shape[1] * self.n_features))

    @property
    def n_nonzero(self) -> Indices:
        """The number of features in the model at each lambda."""
        return np.asarray(self._nonzero().sum(axis=1))

    def coef_at(self, index: int) -> Floats:
        """The dense coefficients at `lambdas[index]`."""
        if isinstance(index, float | np.floating):
            raise TypeError(
                f"coef_at takes a point's index, not a lambda such as {index}; for that, "
                f"take at({index}).coef"
            )
        return scatter(self.values[index], self.columns, self.n_features)

    def at(self, lambda_: float) -> LassoModel:
        """The model at one lambda. Between grid points it is interpolated, as in glmnet."""
        above, below, share = self._around(lambda_)
        values, intercept = (
            share * own[above] + (1 - share) * own[below] for own in (self.values, self.intercepts)
        )
        return LassoModel(
            **self._shared(),
            selected=self.columns[np.atleast_2d(values).any(axis=0)],
            coef=scatter(values, self.columns, self.n_features),
            intercept=intercept if np.ndim(intercept) else float(intercept),
            lambda_=float(lambda_),
        )

    @documented
    def predict(self, X: Any, *, offset: ArrayLike | None = None, kind: Kind = "response") -> Array:
        """One row a sample and one column a lambda. Several classes lie on a third axis.

        Parameters
        ----------
        {predict}
        """
        return predict(self, X, self.columns, self.values, self.intercepts, offset, kind)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the coefficients against lambda, on `ax` or on new axes, and return those."""
        return plots.plot_path(self, ax)

    def __repr__(self) -> str:
        return report.path_line(self)


@_public
class Stage(StageData):
    """One walk down the grid beside one set of pseudo-features.

    Attributes
    ----------
    selected : array of int
        The columns that were non-zero at any kept point.
    lambda_ : float
        The last kept lambda.
    stop_reason : str
        "pseudo_feature" is the normal end. The others are "saturated" (a non-Gaussian fit explains
        over 99.9% of the deviance), "lambda_floor", "max_features" and "no_signal".
    path : LassoPath
        The kept points.
    permutation : array of int
        The pseudo-features are `X[permutation]`.
    pseudo_scores : array
        The best pseudo-feature's score at each kept point. Entry is decided exactly, but these
        are for display: each is the exact score of the one that looked best.
    cutoff_lambda, cutoff_score : float or None
        Lambda and that score at the discarded point, where a pseudo-feature entered.

    Examples
    --------
    {example}
    >>> stage = etlasso.et_lasso(X, y, random_state=0).stages[0]
    >>> stage.stop_reason, stage.cutoff_score > stage.cutoff_lambda
    ('pseudo_feature', True)

    {references}
    """

    path: LassoPath

    def __repr__(self) -> str:
        return f"<Stage: {report.stage_line(self)}>"


class _Selection(SelectionData):
    @documented
    def predict(self, X: Any, *, offset: ArrayLike | None = None, kind: Kind = "response") -> Array:
        """One value a row, or one a row and class or response.

        Parameters
        ----------
        {predict}
        """
        values, intercepts = self.coef[None, ..., self.selected], np.asarray(self.intercept)[None]
        return predict(self, X, self.selected, values, intercepts, offset, kind)[:, 0]

    @documented
    def survival_function(
        self, X: Any, times: ArrayLike, *, strata: Any = None, offset: ArrayLike | None = None
    ) -> Floats:
        """For "cox": each row's chance to live beyond each of the times, as one row a sample.

        It is exp(-cumulative hazard), with the fit's way of handling ties, and stays level after
        the last event.

        Parameters
        ----------
        X, offset : as for `predict`
        times : array
        strata : one label a row, or one for all
            Needed if the fit had them.
        """
        if not FAMILIES[self.family].is_survival:
            raise ValueError(
                f"survival_function needs family='cox', not {self.family!r}; use predict"
            )
        if self._baseline is None:
            raise ValueError(
                "this model has no baseline hazard, since it was stored without one or taken from "
                f"a path; fit it alone, as by bic_lasso(X, y, lambdas=[{self.lambda_:.6g}], ...)"
            )
        check_rows(X, strata=strata)
        return survival(self._baseline, self.predict(X, offset=offset, kind="link"), times, strata)

    def summary(self) -> str:
        """The fit and its strongest effects, as an aligned table. `effects()` has them all."""
        return layout.text(self._summary())

    def effects(self) -> Any:
        """A table for a paper, as a pandas data frame: one row for each selected number and
        covariate, and for each level of a category against its `reference`.

        The reference is the first level of a type that declares an order, and else the commonest.
        `coef` is in the column's own units, and comes as an odds, rate or hazard ratio too. A refit
        adds standard errors and 95% intervals, and an error rate adds each signal's adjusted
        p-value and its set, which a category's levels share.
        """
        return tables.effects_frame(self)

    def plot_effects(self, ax: Axes | None = None) -> Axes:
        """Draw `effects()` as a forest plot, on `ax` or on new axes, and return those.

        A column in very large or small units is drawn per power of ten, which its label gives. Of
        a category with many levels, the clearest are drawn.
        """
        return forest.plot_effects(self, ax)

    def to_frame(self) -> Any:
        """All the selected columns as a pandas data frame, in the order of `selected`.

        A refit adds standard errors and 95% intervals, and an error rate adds p-values and sets.
        With groups there is a row for each column, and a set lists groups. A category's
        coefficients sum to 0, so to compare its levels use `effects()`.
        Genotypes add each variant's chromosome, position, alleles and effect allele's frequency.
        """
        return tables.columns_frame(self)

    def scan(self) -> Any:
        """Each column's p-value, alone beside the covariates, as a pandas data frame.

        With `kinship` it is the mixed model's t test. Otherwise only genotypes have one, which is a
        score test on the covariates' residual. None is adjusted for the number of tests.
        """
        return tables.scan_frame(self)

    def plot_manhattan(self, region: str | None = None, ax: Axes | None = None) -> Axes:
        """For genotypes: draw each variant's evidence, and mark those selected and their sets.

        The heights are those of `scan()`, which tests one variant at a time. So a variant can be
        high and not selected, if a neighbour explains it.

        Parameters
        ----------
        region : str, optional
            A chromosome, "7", or a part of one, "7:1000-2000". By default, the whole genome.
        ax : matplotlib axes, optional
            To draw on. They are returned.
        """
        return manhattan.plot_manhattan(self, getattr(self, "sets", None) or {}, region, ax)

    def _repr_html_(self) -> str:
        return layout.html(self._summary())

    def __repr__(self) -> str:
        return report.selection_line(self)

    def _summary(self) -> layout.Summary:
        raise NotImplementedError


@_public
class LassoModel(_Selection):
    """One model of a path, as `at` returns it.

    Attributes
    ----------
    {chosen}
    {result}

    Examples
    --------
    {example}
    >>> etlasso.lasso_path(X, y).at(0.8).selected.tolist()
    [3, 30]

    {references}
    """

    def _summary(self) -> layout.Summary:
        return report.of_model(self)


@_public
class ETLassoResult(FitData, _Selection):
    """The outcome of `et_lasso`. It can be pickled, and holds no reference to X.

    Attributes
    ----------
    {chosen}
    stages : list of Stage
        A column that entered a stage and left again is selected, with a coefficient of 0.
    stop_reason : str
        That of the last stage.
    entry_lambda : array of shape (p,)
        The lambda at which each column entered stage 1, or 0.
    refit : bool
        Whether `coef` is unpenalised.
    standard_errors : array like `coef`, or None
        Of a refit; NaN outside the selection. They ignore that the columns were selected, and are
        robust where `conf_int` says.
    votes : array of shape (p,), or None
        With `n_repeats`, the share of the repeats that selected each column. `stages` are then
        the first repeat's, and `lambda_` is the median of the repeats' last.
    n_repeats : int or None
    fwer, fdr : float or None
        The error rate. Without one, the attributes below are None.
    sets : dict
        For each selected column but the unpenalised, an array of the columns that could stand in
        its place, itself first. The claim is that at least one of them matters. With groups, the
        rest of its own group comes next, and then the groups that could stand in for that.
    set_aside : dict
        For each column that passed the level but then failed a challenge, the reason.
    p_values, q_values : array of shape (p,)
        The least `fwer`, and the least `fdr`, at which a column's signal is reported. The members
        of a set share their signal's. They are 1 where there is none, and NaN if unpenalised.
    n_permutations : int
        Behind those nearest the level, with more for a close call. A p-value that under ten
        permutations reach is extrapolated.
    {result}

    Examples
    --------
    {example}
    >>> fit = etlasso.et_lasso(X, y, fwer=0.05, random_state=0)
    >>> fit.selected_names, fit.coef[fit.selected].round().tolist()
    (['x3', 'x30'], [2.0, -2.0])

    {references}
    """

    stages: list[Stage]

    def with_fwer(self, fwer: float) -> ETLassoResult:
        """The same fit at another family-wise error rate. X is not needed."""
        return self._at(Rate("fwer", between(fwer, "fwer", 0, 1)))

    def with_fdr(self, fdr: float) -> ETLassoResult:
        """The same fit at a false discovery rate. X is not needed.

        A fit searches up to a rate of about 0.2, or twice its own; above that, fit again.
        """
        return self._at(Rate("fdr", between(fdr, "fdr", 0, 1)))

    def _at(self, rate: Rate) -> ETLassoResult:
        if self.n_permutations is None:
            raise ValueError("this fit has no p-values; call et_lasso with fwer= or fdr= first")
        if self.sets is not None:
            refuse_unresolved(rate, self._least_rate)
            warn_of_level(self._levels[level_at(self._levels, rate)])
            return replace(self, **fields_at(self._levels, rate, self.n_features, self._groups))
        # Stored in format 1, which has p-values alone, and none beyond its permutations.
        if rate.name == "fdr" or rate.level < 1 / (self.n_permutations + 1):
            raise ValueError(
                f"{rate.name}={rate.level} is beyond what this stored fit's {self.n_permutations} "
                "permutations can resolve; call et_lasso again with it"
            )
        level = self._levels[level_at(self._levels, rate)]
        return replace(self, fwer=float(rate.level), **refit_fields(level, self.n_features))

    def conf_int(self, level: float = 0.95, robust: bool | None = None) -> Floats:
        """Wald intervals for a refit: `coef`'s shape, with a last axis of (low, high).

        They are NaN outside the selection. They take the selection as given, so they are too
        hopeful for an effect that was barely found, and for a column with others in its set.
        Their `np.exp` is that of an odds, rate or hazard ratio, which `effects()` also gives.

        Parameters
        ----------
        level : float in (0, 1), default 0.95
        robust : bool, optional
            Whether to use jackknife (HC3) errors, which hold whatever each row's variance. By
            default they are used where the noise is plainly unequal or counts are overdispersed,
            and so are `standard_errors`. Not for "cox".
        """
        robust = None if robust is None else flag(robust, "robust")
        return self._interval(between(level, "level", 0, 1), robust)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw why each feature was chosen, on `ax` or on new axes, and return those.

        With an error rate, that is each signal's evidence and its set, and with repeats the votes.
        Otherwise it is the paths, the best pseudo-feature's score and each stage's cutoff.
        """
        if self.votes is not None:
            return plots.plot_votes(self, ax)
        return (plots.plot_fit if self.sets is None else plots.plot_signals)(self, ax)

    def _summary(self) -> layout.Summary:
        return report.of_fit(self)


@_public
class TunedLasso(TunedData, _Selection):
    """The outcome of `cv_lasso`, `bic_lasso` or `escv_lasso`.

    Attributes
    ----------
    {chosen}
    criterion : "cv", "cv_1se", "bic" or "escv"
    measure : str
        That of cross-validation.
    path : LassoPath
        The fit to all the rows. With `relax`, it is blended by `gamma`.
    scores : array
        The criterion at each of its lambdas.
    standard_errors : array or None
        Those of cross-validated scores.
    fold_scores : array or None
        Each fold's, one column a fold.
    lambda_min, lambda_1se : float or None
        The lambda of the best held-out score, and the largest within one standard error of it.
    gamma : float or None
        With `relax`: the lasso's share of the chosen blend. The scores are that blend's.
    relaxed_scores : array or None
        Those of every blend, one row for each gamma of 0, 0.25, 0.5, 0.75 and 1.
    {result}

    Examples
    --------
    {example}
    >>> tuned = etlasso.cv_lasso(X, y, random_state=0)
    >>> tuned.lambda_ == tuned.lambda_min < tuned.lambda_1se
    True

    {references}
    """

    path: LassoPath

    def at(self, lambda_: float) -> LassoModel:
        """The model at another lambda of `path`. At `lambda_min` or `lambda_1se` it is that
        rule's, with its own gamma and baseline hazard."""
        model, other = self.path.at(lambda_), self._other_rule
        if lambda_ == self.lambda_:
            model = replace(model, _baseline=self._baseline)
        elif isinstance(other, LassoModel) and lambda_ == other.lambda_:
            model = other
        return replace(model, _scan=self._scan)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the criterion against lambda, on `ax` or on new axes, and return those."""
        return plots.plot_criterion(self, ax)

    def _summary(self) -> layout.Summary:
        return report.of_tuned(self)


@_public
@dataclass(kw_only=True, eq=False)
class PathPoint(Stored):
    """One solved point, as the `stop` callback of `lasso_path` sees it.

    Attributes
    ----------
    index : int
        Its place in the grid.
    lambda_ : float
    columns, values : array
        The non-zero coefficients' columns, ascending, and their values.
    intercept : float, or one a class
    deviance_ratio : float
        The share of the null model's deviance that it explains.

    Examples
    --------
    {example}
    >>> path = etlasso.lasso_path(X, y, stop=lambda point: len(point.columns) == 2)
    >>> path.stop_reason, path.columns.tolist()
    ('callback', [3, 30])

    {references}
    """

    index: int
    lambda_: float
    columns: Indices
    values: Floats
    intercept: Any
    deviance_ratio: float
