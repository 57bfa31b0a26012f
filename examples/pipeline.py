"""Selects features of breast tumours for a classifier, inside cross-validation.

The data are from Wolberg, Street and Mangasarian (1995), and ship with scikit-learn.
"""

from __future__ import annotations

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from etlasso.sklearn import ETLassoSelector

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
model = make_pipeline(ETLassoSelector(random_state=0), StandardScaler(), SVC())
print(f"held-out accuracy: {cross_val_score(model, X, y).mean():.3f}")
print("kept:", ", ".join(model.fit(X, y)[0].get_feature_names_out()))
