"""
A first fit: diabetes
=====================

Which baseline measurements of 442 patients, or products of two, predict how their diabetes
progresses? The data are from Efron, Hastie, Johnstone and Tibshirani (2004), and ship with
scikit-learn.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import PolynomialFeatures

import etlasso

measurements, y = load_diabetes(return_X_y=True, as_frame=True)
pairs = PolynomialFeatures(interaction_only=True, include_bias=False)
X = pairs.set_output(transform="pandas").fit_transform(measurements)

# %%
# The plain call lowers λ until a permuted copy of some column would enter the model.

fit = etlasso.et_lasso(X, y, random_state=0)
print(fit.summary())
fit.plot()

# %%
# With ``fwer=0.05``, the tolerated chance of any false signal is 5%. A signal's set names the
# columns that could stand in its place.

fit = etlasso.et_lasso(X, y, fwer=0.05, random_state=0)
print(fit.summary())
fit.plot()
plt.show()
