"""Records the adelie paths that tests/selection/test_groups.py compares with.

It needs adelie, and so NumPy 1, but not etlasso: python -m tests.data.record_adelie
"""

import json
from pathlib import Path

import adelie
import numpy as np

from tests.oracle import GroupProblem
from tests.problems import make_groups

cases = []
for family in ("gaussian", "binomial", "poisson"):
    for alpha, weighted in ((1, False), (0.5, True)):
        X, y, labels = make_groups(family, 60, 12)
        w = 1.0 + weighted * (np.arange(60) % 3)
        y = y / np.sqrt(np.cov(y, aweights=w, ddof=0)) if family == "gaussian" else y
        problem = GroupProblem(X, y, labels, family=family, sample_weight=w)
        Q, ranks = np.asfortranarray(np.hstack(problem.bases)), [Q.shape[1] for Q in problem.bases]
        state = adelie.grpnet(
            Q, getattr(adelie.glm, family)(1.0 * y, weights=w / w.sum()), alpha=alpha,
            groups=np.cumsum([0, *ranks[:-1]]), lmda_path=(lambdas := np.geomspace(0.2, 0.02, 5)),
            tol=1e-18, irls_tol=1e-16, newton_tol=1e-14, early_exit=False, progress_bar=False,
        )  # fmt: skip
        links = Q @ state.betas.T + state.intercepts
        cases.append(
            {"family": family, "l1_ratio": alpha, "sample_weight": w.tolist(), "y": y.tolist()}
            | {"lambdas": lambdas.tolist(), "links": links.round(10).tolist()}
        )
record = {"version": adelie.__version__, "X": X.tolist(), "groups": labels.tolist(), "cases": cases}
(Path(__file__).parent / "adelie.json").write_text(json.dumps(record))
