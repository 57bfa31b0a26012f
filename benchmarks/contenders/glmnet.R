# Times R glmnet on one job. benchmarks/jobs.py describes the folder that it reads and writes.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
tolerance <- as.numeric(arguments[2])

numbers <- function(name) readBin(name, "double", file.size(name) / 8)
job <- read.dcf("job.txt")[1, ]
n <- as.integer(job[["n"]])
p <- as.integer(job[["p"]])
family <- job[["family"]]
X <- if (file.exists("rows.bin")) {
  sparseMatrix(i = numbers("rows.bin"), p = numbers("starts.bin"), x = numbers("X.bin"),
               dims = c(n, p), index1 = FALSE)
} else {
  matrix(numbers("X.bin"), n, p)
}
y <- numbers("y.bin")
if (family == "cox") y <- matrix(y, n, 2, dimnames = list(NULL, c("time", "status")))

solve_path <- function(A, lambdas) {
  glmnet(A, y, family, lambda = lambdas, thresh = tolerance, maxit = 1e7,
         type.multinomial = "grouped")
}
by_output <- function(fit) if (is.list(fit$beta)) fit$beta else list(fit$beta)

two_stages <- function() {
  kept <- seq_len(p)
  for (stage in seq_len(as.integer(job[["stages"]]))) {
    columns <- kept
    lambdas <- numbers(sprintf("grid%d.bin", stage))
    real <- if (stage == 1) X else X[, columns, drop = FALSE]
    fit <- solve_path(cbind(real, X[numbers(sprintf("order%d.bin", stage)) + 1, ]), lambdas)
    # The first point is lambda_max, where anything non-zero is rounding.
    beta <- by_output(fit)[[1]]
    point <- rep(seq_len(ncol(beta)), diff(beta@p))
    column <- (beta@i + 1)[point > 1 & beta@x != 0]
    point <- point[point > 1 & beta@x != 0]
    last <- min(point[column > length(columns)] - 1, ncol(beta))
    kept <- columns[sort(unique(column[point <= last]))]
    if (!length(kept)) break
  }
  list(fit = fit, points = last, columns = columns, selected = kept)
}

run <- switch(job[["task"]],
  path = function() {
    fit <- solve_path(X, numbers("grid1.bin"))
    list(fit = fit, points = seq_along(fit$lambda), columns = seq_len(p))
  },
  fit = two_stages
)

before <- sum(gc(reset = TRUE)[, 2])
times <- c()
while (sum(times) < as.numeric(job[[if (length(times) >= 3) "seconds" else "most"]]) &&
       length(times) < 200) {
  file.create(sprintf("run%d.out", length(times)))
  start <- Sys.time()
  result <- suppressWarnings(run())
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  if (length(times) == 1) megabytes <- sum(gc()[, 6]) - before
}

writeBin(c(min(times), megabytes * 2^20, 0), "timing.out")
writeLines(as.character(packageVersion("glmnet")), "version.out")
if (!is.null(result$selected)) writeBin(as.numeric(result$selected - 1), "selected.out")
if (!is.null(result$fit)) {
  betas <- by_output(result$fit)
  entries <- lapply(seq_along(betas), function(output) {
    found <- summary(betas[[output]][seq_along(result$columns), result$points, drop = FALSE])
    rbind(result$points[found$j] - 1, rep(output - 1, nrow(found)), result$columns[found$i] - 1,
          found$x)
  })
  writeBin(as.numeric(unlist(entries)), "coefs.out")
  intercepts <- matrix(if (family == "cox") 0 else result$fit$a0, length(betas), ncol(betas[[1]]))
  writeBin(as.numeric(intercepts[, seq_len(max(result$points))]), "intercepts.out")
}
