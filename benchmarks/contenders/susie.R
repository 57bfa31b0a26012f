# Prints susieR's seconds, then one line for each credible set, with columns counted from 0.
suppressMessages(library(susieR))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
numbers <- function(name) readBin(name, "double", file.size(name) / 8)
y <- numbers("y.bin")
X <- matrix(numbers("X.bin"), length(y))

start <- Sys.time()
fit <- suppressWarnings(suppressMessages(susie(X, y, L = as.integer(arguments[2]))))
cat(as.numeric(Sys.time() - start, units = "secs"), "\n")
for (set in fit$sets$cs) cat(set - 1, "\n")
