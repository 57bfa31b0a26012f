"""Paths recorded from R glmnet by data/record_glmnet.R."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import etlasso
from tests.problems import assert_close

RECORD = json.loads((Path(__file__).parents[1] / "data" / "glmnet.json").read_text())


@pytest.mark.parametrize(
    "case", RECORD["cases"], ids=lambda case: "-".join([case["family"], *case["options"]])
)
def test_the_path_is_glmnets(case):
    family, offsets = case["family"], np.array(RECORD["offsets"])
    known = {
        "weights": ("sample_weight", RECORD["weights"]),
        "offset": (
            "offset",
            {"multinomial": offsets, "mgaussian": offsets[:, :3]}.get(family, offsets[:, 0]),
        ),
        "factors": ("penalty_factor", [float(factor) for factor in RECORD["factors"]]),
        "elastic": ("l1_ratio", 0.4),
        "positive": ("positive", True),
        "raw": ("standardize", False),
        "alike": ("standardize_response", True),
        "origin": ("fit_intercept", False),
    }
    options = dict(known[name] for name in case["options"]) | {"family": family}
    options.setdefault("standardize_response", family != "mgaussian")
    X, y = RECORD["X"], RECORD["y"][family]
    path = etlasso.lasso_path(X, y, lambdas=case["lambdas"], **options)
    assert_close(path.coefs.toarray(), case["coefs"], 1e-6)
    assert_allclose(path.intercepts.ravel(), np.ravel(case["intercepts"]), atol=1e-6)
    assert_allclose(path.deviance_ratio, case["deviance_ratio"], atol=1e-6)
    if "positive" not in case["options"]:  # glmnet's lambda_max ignores the constraint
        grid = etlasso.lasso_path(X, y, n_lambdas=8, lambda_min_ratio=0.1, **options).lambdas
        assert_allclose(grid, case["lambdas"], rtol=1e-6)
