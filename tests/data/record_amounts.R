# Records R's glm and lm on simulated data: Rscript tests/data/record_amounts.R
set.seed(1)
n <- 100
X <- round(matrix(rnorm(2 * n), n), 2)
weight <- round(runif(n, 0.5, 2), 2)
y <- round(rgamma(n, 4, 4 / exp(1 + X %*% c(0.6, -0.5))), 4)
Y <- round(X %*% matrix(c(1, 2, 30, -40), 2) + cbind(rnorm(n), 20 * rnorm(n)), 2)
gamma <- summary(glm(y ~ X, Gamma("log"), weights = weight, epsilon = 1e-15))$coefficients
both <- lapply(summary(lm(Y ~ X, weights = weight)), coef)
column <- function(k, rows) unname(t(sapply(both, function(own) own[rows, k])))
jsonlite::write_json(list(
  X = X, weight = weight,
  gamma = list(y = y, coef = unname(gamma[, 1]), errors = unname(gamma[-1, 2])),
  mgaussian = list(y = Y, coef = column(1, 1:3), errors = column(2, 2:3))
), "tests/data/amounts.json", digits = 12)
