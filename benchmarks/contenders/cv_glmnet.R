# Runs cv.glmnet on the raw doubles in a folder, which benchmarks/cv_glmnet.py writes. Leaves its
# seconds, its model size and its linear predictor on the held-out rows, at lambda.min.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
family <- arguments[1]
setwd(arguments[2])
numbers <- function(name) readBin(name, "double", file.size(name) / 8)
folds <- numbers("folds")
X <- matrix(numbers("train"), length(folds))
test <- matrix(numbers("test"), ncol = ncol(X))
if (mean(X != 0) < 0.25) X <- as(X, "CsparseMatrix")
y <- numbers("y")
if (family == "cox") y <- matrix(y, ncol = 2, dimnames = list(NULL, c("time", "status")))
if (family %in% c("binomial", "multinomial")) y <- factor(y)

run <- function(X) cv.glmnet(X, y, family = family, foldid = folds, type.multinomial = "grouped")
invisible(cv.glmnet(X[, 1:5], y, family = family, nfolds = 3, nlambda = 3))  # R compiles on first use
seconds <- system.time(fit <- run(X))[["elapsed"]]
if (seconds < 1) seconds <- min(seconds, system.time(run(X))[["elapsed"]])
eta <- predict(fit, test, s = "lambda.min")
writeBin(c(seconds, fit$nzero[fit$lambda == fit$lambda.min], as.numeric(eta)), "result")
