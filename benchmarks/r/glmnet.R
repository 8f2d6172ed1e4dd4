# Usage: Rscript glmnet.R DATA.csv FAMILY N_SETS. The data are that many sets, one after
# the other. The first column marks the rows to predict; then come y (for Cox's model,
# time and event) and X. For each set, prints the seconds of a ten-fold cv.glmnet, its
# linear predictors at lambda.min, and which slopes it keeps there and at lambda.1se.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(glmnet))
data <- as.matrix(read.csv(arguments[1]))
family <- arguments[2]
n_rows <- nrow(data) / as.integer(arguments[3])
invisible(cv.glmnet(matrix(rnorm(300), 100), rnorm(100))) # loads what it needs
for (first in seq(1, nrow(data), n_rows)) {
  set <- data[first - 1 + seq_len(n_rows), ]
  test <- set[, 1] > 0
  x <- set[, -seq_len(2 + (family == "cox"))]
  y <- set[!test, 2]
  if (family == "cox") y <- cbind(time = y, status = set[!test, 3])
  set.seed(0)
  seconds <- system.time(
    fit <- suppressWarnings(cv.glmnet(x[!test, ], y, family = family))
  )[["elapsed"]]
  kept <- function(s) as.integer(tail(as.vector(coef(fit, s = s)), ncol(x)) != 0)
  cat(
    seconds, predict(fit, x, s = "lambda.min"), kept("lambda.min"), kept("lambda.1se"),
    "\n"
  )
}
