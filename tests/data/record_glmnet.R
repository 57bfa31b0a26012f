# Records the glmnet paths that tests/test_glmnet.py compares with.
# Needs the glmnet and jsonlite packages. From the project's root:
#
#     Rscript tests/data/record_glmnet.R
suppressMessages(library(glmnet))
glmnet.control(epsnr = 1e-14, mxitnr = 1000, pmin = 1e-15, fdev = 0)
set.seed(1)
n <- 80
p <- 12
X <- round(sweep(matrix(rnorm(n * p), n) + 0.5 * rnorm(n) + 0.3, 2, runif(p, 0.5, 3), "*"), 2)
eta <- drop(scale(X[, 1:3]) %*% c(1, -0.8, 0.5))
responses <- list(
  gaussian = round(3 + 2 * eta + rnorm(n), 2),
  binomial = rbinom(n, 1, plogis(eta)),
  poisson = rpois(n, exp(0.5 + eta / 2)),
  # Class 3 is rare.
  multinomial = replace(max.col(cbind(0, eta, -eta) - log(-log(runif(3 * n)))) - 1, 11:14, 3),
  # Most of the times are tied.
  cox = cbind(time = ceiling(6 * rexp(n, exp(eta / 2))), status = rbinom(n, 1, 0.75))
)
weights <- round(runif(n, 0.3, 3), 2)
offsets <- round(matrix(rnorm(4 * n, 0, 0.3), n), 2)
factors <- c(round(runif(p - 2, 0.5, 2), 2), 0, Inf)

record <- function(family, options) {
  given <- list(
    weights = list(weights = weights),
    offset = list(offset = if (family == "multinomial") offsets else
                           if (family == "mgaussian") offsets[, 1:3] else offsets[, 1]),
    factors = list(penalty.factor = factors),
    elastic = list(alpha = 0.4),
    positive = list(lower.limits = 0),
    raw = list(standardize = FALSE),
    origin = list(intercept = FALSE),
    alike = list(standardize.response = TRUE)
  )[options]
  fit <- suppressWarnings(do.call(glmnet, c(
    list(X, responses[[family]], if (family == "gamma") Gamma(link = "log") else family,
         nlambda = 8, lambda.min.ratio = 0.1, thresh = 1e-16,
         maxit = 1e8, type.multinomial = "grouped"),
    unlist(unname(given), recursive = FALSE)
  )))
  betas <- if (is.list(fit$beta)) fit$beta else list(fit$beta)
  list(family = unbox(family), options = options, lambdas = fit$lambda,
       coefs = t(do.call(rbind, lapply(betas, as.matrix))),
       intercepts = if (family == "cox") 0 * fit$lambda else t(fit$a0),
       deviance_ratio = fit$dev.ratio)
}

library(jsonlite)
cases <- list()
for (family in names(responses)) {
  sets <- list(character(), "weights", "offset", "factors", "elastic", "raw",
               c("weights", "offset", "factors", "elastic"))
  if (family != "multinomial") sets <- c(sets, "positive")
  if (family != "cox") sets <- c(sets, "origin", list(c("origin", "elastic", "weights")))
  cases <- c(cases, lapply(sets, record, family = family))
}
responses$gamma <- round(rgamma(n, 3, 3 / exp(1 + eta / 2)), 3)
responses$mgaussian <- round(cbind(eta + rnorm(n), 5 * (X[, 4] + rnorm(n)), 9 - eta + rnorm(n)), 2)
for (family in c("gamma", "mgaussian")) {
  sets <- list(character(), "weights", "offset", "factors", "elastic", "raw",
               c("weights", "offset", "factors", "elastic"))
  # Without an intercept, glmnet's Gamma path misses its own KKT conditions by 1e-3.
  if (family == "mgaussian") sets <- c(sets, "origin", lapply(c(sets, "origin"), c, "alike"))
  cases <- c(cases, lapply(sets, record, family = family))
}
write_json(
  list(version = unbox(as.character(packageVersion("glmnet"))), X = X, y = responses,
       weights = weights, offsets = offsets, factors = factors, cases = cases),
  "tests/data/glmnet.json", digits = I(12)
)
