"""A model's data frames: one with a row for each selected column, and one for each effect."""

from __future__ import annotations

from typing import Any

import numpy as np

from etlasso._common.aliases import Floats, Indices
from etlasso._common.host import import_extra, import_quietly
from etlasso._designs.plink.choice import Genome
from etlasso._families import FAMILIES
from etlasso._results.data import FitData, SelectionData
from etlasso._results.effects import CONFIDENCE, Effects, effects_of, reference_places

Table = dict[str, Any]  # by title
_OF_A_VARIANT = "chromosome", "position", "effect_allele", "other_allele", "frequency"


def columns_frame(fit: SelectionData) -> Any:
    selected = fit.selected
    table = {"feature": fit.selected_names, "column": selected} | variant_places(fit, selected)
    if fit._groups is not None:
        table["group"] = fit._labels(selected)
    table |= by_class(fit, "coef", coef := fit.coef[..., selected])
    if isinstance(fit, FitData) and fit.standard_errors is not None:
        low, high = np.moveaxis(fit._interval(CONFIDENCE)[..., selected, :], -1, 0)
        table |= _uncertainty(fit, fit.standard_errors[..., selected], low, high)
        table |= _ratios(fit, coef, low, high)
    return _frame(table | evidence(fit, selected) | _contrasts(fit), "to_frame()")


def effects_frame(fit: SelectionData) -> Any:
    effects = effects_of(fit)
    table = {"feature": effects.features, "level": effects.levels, "reference": effects.references}
    table |= variant_places(fit, effects.columns) | estimates(fit, effects)
    found = evidence(fit, effects.columns)
    table |= {title: found[title] for title in found if title != "entry_lambda"}
    return _frame(table, "effects()")


def scan_frame(fit: SelectionData) -> Any:
    if fit._scan is None:
        raise ValueError(
            "scan() needs et_lasso or bic_lasso with kinship=, or with open_plink(...)"
        )
    places, statistics, freedom = fit._scan
    columns = np.arange(len(statistics))
    table: Table = {"feature": fit._names(columns), "column": columns}
    if places is not None:
        genome = Genome(*places)
        table["chromosome"] = np.array(genome.chromosomes, object)[genome.numbers]
        table["position"] = genome.positions
    heights = minus_log10_tail(statistics, freedom)
    table |= {"p_value": 10.0**-heights, "minus_log10_p": heights}
    return import_extra("pandas", "pandas", "scan()").DataFrame(table)


def minus_log10_tail(statistics: Floats, freedom: Any) -> Floats:
    """Of a chi-square, also beyond its underflow."""
    special = import_quietly("scipy.special")
    half, shape = statistics.astype(float) / 2, freedom / 2
    if np.all(freedom == 1):
        return -(np.log(2) + special.log_ndtr(-np.sqrt(2 * half))) / np.log(10)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(special.gammaincc(shape, half))
        far = (shape - 1) * np.log(half) - half - special.gammaln(shape)
    return -np.where(logs < -700, far, logs) / np.log(10)


def _frame(table: Table, purpose: str) -> Any:
    frame = import_extra("pandas", "pandas", purpose).DataFrame(table)
    return frame.astype({"position": "Int64", "frequency": float}) if "position" in table else frame


def estimates(fit: SelectionData, effects: Effects) -> Table:
    table = by_class(fit, "coef", effects.coef)
    if effects.errors is None:
        return table | _ratios(fit, effects.coef)
    table |= _uncertainty(fit, effects.errors, *effects.interval)
    return table | _ratios(fit, effects.coef, *effects.interval)


def _uncertainty(fit: SelectionData, errors: Floats, low: Floats, high: Floats) -> Table:
    ends = by_class(fit, "low", low) | by_class(fit, "high", high)
    return by_class(fit, "std_error", errors) | ends


def _ratios(fit: SelectionData, *logs: Floats) -> Table:
    """Of coefficients and any ends of their intervals, where the family has a name for them."""
    if (name := FAMILIES[fit.family].ratio_name) is None:
        return {}
    with np.errstate(over="ignore"):
        return dict(zip((name, "ratio_low", "ratio_high"), np.exp(logs), strict=False))


def by_class(fit: SelectionData, title: str, values: Floats) -> Table:
    if values.ndim == 1:
        return {title: values}
    return {f"{title}[{label}]": row for label, row in zip(fit._outputs, values, strict=True)}


def evidence(fit: SelectionData, columns: Indices) -> Table:
    """Why `et_lasso` chose these columns. It is the same throughout a group."""
    if not isinstance(fit, FitData):
        return {}
    known = {
        "votes": fit.votes,
        "entry_lambda": fit.entry_lambda,
        "p_value": fit.p_values,
        "q_value": fit.q_values,
    }
    table: Table = {title: own[columns] for title, own in known.items() if own is not None}
    if fit.sets is not None:
        sets = {int(fit._group_of(own[0])): fit._labels(own) for own in fit._level["sets"].values()}
        table["set"] = [list(sets.get(group, ())) for group in fit._group_of(columns).tolist()]
    return table


def variant_places(fit: SelectionData, columns: Indices) -> Table:
    """For genotypes. They are None for a covariate."""
    records = [(fit._training or {}).get(j, (0.0, None)) for j in columns.tolist()]
    if (fit._scan is None or fit._scan[0] is None) and not any(variant for _, variant in records):
        return {}
    rows = [(*variant[1:5], mean / 2) if variant else (None,) * 5 for mean, variant in records]
    return {title: [row[k] for row in rows] for k, title in enumerate(_OF_A_VARIANT)}


def _contrasts(fit: SelectionData) -> Table:
    """Each level against the first of its category."""
    places = reference_places(fit.selected, fit._categories, [own[1] for own in fit._categories])
    if not (is_level := places >= 0).any():
        return {}
    coef, names = fit.coef[..., fit.selected], fit.selected_names
    contrasts = np.where(is_level, coef - coef[..., places], np.nan)
    table = {"versus": [names[a] if a >= 0 else None for a in places]}
    ratios = {f"contrast_{title}": own for title, own in _ratios(fit, contrasts).items()}
    return table | by_class(fit, "contrast", contrasts) | ratios
