"""Which measurements tell three cultivars of wine apart?

The data are from Forina and others, and ship with scikit-learn.
"""

from __future__ import annotations

from sklearn.datasets import load_wine

import etlasso

wine = load_wine(as_frame=True)
cultivar = wine.target_names[wine.target]
fit = etlasso.et_lasso(wine.data, cultivar, family="multinomial", random_state=0)
print(fit.summary())
print("\nfirst predictions:", fit.predict(wine.data[:3], kind="class"))
