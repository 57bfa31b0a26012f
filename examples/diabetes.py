"""Which baseline measurements, or pairs of them, predict the progress of diabetes?

The data are from Efron, Hastie, Johnstone and Tibshirani (2004), and ship with scikit-learn.
"""

from __future__ import annotations

import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import PolynomialFeatures

import etlasso


def with_interactions() -> tuple[pd.DataFrame, pd.Series]:
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    pairs = PolynomialFeatures(interaction_only=True, include_bias=False)
    return pairs.set_output(transform="pandas").fit_transform(X), y


if __name__ == "__main__":
    X, y = with_interactions()
    print(etlasso.et_lasso(X, y, random_state=0).summary())
    print("\nWith the chance of any false signal held to 5%:\n")
    print(etlasso.et_lasso(X, y, fwer=0.05, random_state=0).summary())
