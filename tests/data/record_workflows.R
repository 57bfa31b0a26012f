# Records what glmnet and survival give for counts, Cox's options, measures and the relaxed fit, for
# tests/selection/test_workflows.py. Needs those packages and jsonlite. From the project's root:
#
#     Rscript tests/data/record_workflows.R
suppressMessages({library(glmnet); library(survival); library(jsonlite)})
glmnet.control(epsnr = 1e-14, mxitnr = 1000, pmin = 1e-15, fdev = 0)
set.seed(2)
n <- 120
X <- round(matrix(rnorm(n * 6), n) + 0.5 * rnorm(n), 2)
eta <- drop(X[, 1:3] %*% c(1, -0.8, 0.5))
data <- list(
  X = X, weights = round(runif(n, 0.3, 3), 2), offset = round(rnorm(n, 0, 0.3), 2),
  folds = rep(1:4, n / 4), trials = 1 + rpois(n, 4), strata = sample(3, n, TRUE),
  gaussian = round(eta + rnorm(n), 2), binomial = rbinom(n, 1, plogis(eta)),
  poisson = rpois(n, exp(eta / 2)), multinomial = max.col(cbind(0, eta, -eta) - log(rexp(3 * n))),
  stop = ceiling(8 * rexp(n, exp(eta / 2))), event = rbinom(n, 1, 0.75), times = c(0.5, 1, 4.5, 9),
  lambdas = 0.2 * 0.5^(0:4)
)
data$successes <- rbinom(n, data$trials, plogis(eta))
data$start <- floor(data$stop * runif(n, 0, 0.7))
attach(data, warn.conflicts = FALSE)
exact <- list(x = X, lambda = lambdas, thresh = 1e-18, maxit = 1e8, weights = weights)
surv <- function(started) if (started) Surv(start, stop, event) else Surv(stop, event)
path_of <- function(fit) list(coefs = t(as.matrix(fit$beta)), deviance_ratio = fit$dev.ratio)
counts <- cbind(trials - successes, successes)

paths <- list(counts = path_of(do.call(glmnet, c(exact, list(y = counts, family = "binomial")))))
refits <- list()
for (started in c(FALSE, TRUE)) for (stratified in c(FALSE, TRUE)) {
  name <- paste0("cox", if (started) "-start", if (stratified) "-strata")
  y <- surv(started)
  given <- if (stratified) stratifySurv(y, strata) else y
  paths[[name]] <- path_of(do.call(glmnet, c(exact, list(y = given, family = "cox"))))
  table <- data.frame(a = X[, 1], b = X[, 2], s = strata, o = data$offset)
  model <- if (stratified) y ~ a + b + strata(s) + offset(o) else y ~ a + b + offset(o)
  for (ties in c("breslow", "efron")) {
    w <- ceiling(data$weights)^started
    fit <- coxph(model, table, weights = w, ties = ties, eps = 1e-12, toler.chol = 1e-13)
    curve <- function(i) summary(survfit(fit, table[i, ]), times = times, extend = TRUE)$surv
    refits[[paste(name, ties, sep = "-")]] <- list(
      coef = unname(coef(fit)), errors = sqrt(diag(fit$var)), curves = t(sapply(1:5, curve)),
      concordance = unbox(concordance(fit)$concordance)
    )
  }
}

cv <- function(family, y, measure, ...) do.call(cv.glmnet, c(exact, list(
  y = y, family = family, type.measure = measure, foldid = folds, type.multinomial = "grouped", ...
)))
curves <- list()
measures <- list(
  gaussian = c("mse", "mae"), poisson = c("deviance", "mse", "mae"), cox = "C",
  binomial = c("deviance", "mse", "mae", "class", "auc"), counts = c("deviance", "mse", "class"),
  multinomial = c("deviance", "mse", "mae", "class")
)
for (name in names(measures)) for (measure in measures[[name]]) {
  y <- switch(name, counts = counts, cox = surv(FALSE), data[[name]])
  fit <- cv(if (name == "counts") "binomial" else name, y, measure)
  curves[[paste(name, measure, sep = "-")]] <- list(
    scores = fit$cvm, errors = fit$cvsd, marks = c(fit$lambda.min, fit$lambda.1se)
  )
}

relaxed <- list()
for (family in c("gaussian", "binomial")) {
  fit <- cv(family, data[[family]], "deviance", relax = TRUE)
  relaxed[[family]] <- list(
    scores = t(sapply(fit$relaxed$statlist, `[[`, "cvm")),
    min = c(fit$relaxed$lambda.min, fit$relaxed$gamma.min),
    `1se` = c(fit$relaxed$lambda.1se, fit$relaxed$gamma.1se),
    coef = as.numeric(coef(fit, s = "lambda.1se", gamma = "gamma.1se")),
    between = as.numeric(coef(fit$glmnet.fit, s = 0.07))
  )
}
versions <- lapply(c(glmnet = "glmnet", survival = "survival"), \(p) format(packageVersion(p)))
write_json(
  list(versions = versions, data = data, paths = paths, refits = refits, curves = curves,
       relaxed = relaxed),
  "tests/data/workflows.json", digits = I(12)
)
