"""What the estimators of `etlasso.sklearn` are made of. It needs scikit-learn."""
