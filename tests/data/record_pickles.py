"""Stores one of each result, for the test that later releases still open them.

Run it under NumPy 1, whose pickles open under NumPy 1 and 2.

python -m tests.data.record_pickles
"""

import pickle
from pathlib import Path

import etlasso
from etlasso._results.data import FORMAT
from tests.problems import make

X, y = make(n=60, p=5)
X[:, 4], labels = X[:, 0], make("multinomial", n=60, p=5)[1]
results = [
    etlasso.et_lasso(X, y, fwer=0.05, random_state=0),
    etlasso.et_lasso(X, labels, family="multinomial", refit=True, random_state=0),
    etlasso.et_lasso(X, y, n_repeats=5, random_state=0),
    etlasso.lasso_path(X, y, n_lambdas=5),
    etlasso.cv_lasso(X, y, n_lambdas=5, random_state=0),
]
with (Path(__file__).parent / f"results_format_{FORMAT}.pickle").open("xb") as file:
    pickle.dump({"X": X, "results": [(r, r.predict(X)) for r in results]}, file, protocol=4)
