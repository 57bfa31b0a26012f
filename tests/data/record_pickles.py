"""Stores results with every kind of field, for the test that later releases still open them.

Run it under NumPy 1, whose pickles open under NumPy 1 and 2. It needs pandas and bed-reader.

python -m tests.data.record_pickles
"""

import pickle
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import etlasso
from etlasso._results.data import FORMAT
from tests.problems import make
from tests.storages import write_plink

X, y = make(n=60, p=5)
times, strata = make("cox", n=60, p=5)[1], np.arange(60) % 2
results = [
    etlasso.et_lasso(X, y, groups=list("aabcc"), fwer=0.05, random_state=0),
    etlasso.et_lasso(X, times, family="cox", strata=strata, refit=True, random_state=0),
    etlasso.cv_lasso(X, y, n_lambdas=5, relax=True, random_state=0),
    etlasso.lasso_path(X, y, n_lambdas=5).at(0.3),
]
table = {"x": [np.nan, *X[1:, 1].tolist()], "sign": ["up" if x > 0 else "down" for x in X[:, 0]]}
of_table = etlasso.et_lasso(pd.DataFrame(table), y, missing="regression", fwer=0.05, random_state=0)
with tempfile.TemporaryDirectory() as folder:
    genotypes = write_plink(np.digitize(X, [-0.5, 0.5]), Path(folder), allele_1=["A"] * 5)
    of_genotypes = etlasso.et_lasso(genotypes, y, random_state=0)
stored = {
    "X": X,
    "results": [(result, result.predict(X)) for result in results],
    "table": table,
    "of_table": (of_table, of_table.predict(pd.DataFrame(table))),
    "of_genotypes": of_genotypes,
}
with (Path(__file__).parent / f"results_format_{FORMAT}.pickle").open("xb") as file:
    pickle.dump(stored, file, protocol=4)
