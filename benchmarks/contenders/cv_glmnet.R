# Prints cv.glmnet's model size, then its linear predictor on the held-out rows, at lambda.min.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
family <- arguments[1]
setwd(arguments[2])
table <- function(name) as.matrix(read.table(name))
y <- table("y.txt")
if (family == "cox") colnames(y) <- c("time", "status") else y <- factor(y)

set.seed(0)
fit <- cv.glmnet(table("train.txt"), y, family = family, nfolds = 5, type.multinomial = "grouped")
eta <- predict(fit, table("test.txt"), s = "lambda.min")
cat(fit$nzero[fit$lambda == fit$lambda.min], as.numeric(eta), sep = "\n")
