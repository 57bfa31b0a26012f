# Records survival's clogit on simulated matched sets: Rscript tests/data/record_blocks.R
library(survival)
set.seed(1)
record <- function(sizes) {
  block <- rep(seq_along(sizes), sizes)
  n <- length(block)
  level <- rnorm(length(sizes))[block]
  X <- round(matrix(rnorm(3 * n), n) + level, 2)
  y <- rbinom(n, 1, plogis(X %*% c(1, -1, 0.7) + level))
  fit <- clogit(y ~ X + strata(block), method = "exact", eps = 1e-11)
  list(X = X, y = y, block = block, coef = unname(coef(fit)), errors = sqrt(diag(fit$var)))
}
cases <- list(pairs = record(rep(2, 120)), families = record(rep(c(1, 3, 5, 8, 30), 5)))
jsonlite::write_json(cases, "tests/data/blocks.json", digits = 12)
