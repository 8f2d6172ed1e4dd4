# Usage: Rscript kinds.R DATA.csv METHOD. The data have y, or entry, time and event, and
# then X. "multinomial", "cox" and "poisson" print the seconds of a ten-fold cv.glmnet.
# The others print the estimates of the slopes, and then their standard errors.
arguments <- commandArgs(trailingOnly = TRUE)
data <- as.matrix(read.csv(arguments[1]))
method <- arguments[2]
timed <- method %in% c("cox", "coxph")
x <- data[, -seq_len(1 + 2 * timed)]
y <- if (timed) survival::Surv(data[, 1], data[, 2], data[, 3]) else data[, 1]

slopes <- function(estimates, covariance, kept) {
  cat(estimates[kept], sqrt(diag(covariance))[kept], "\n")
}
if (method == "multinom") { # The slopes are centred over the classes.
  fit <- nnet::multinom(factor(y) ~ x, trace = FALSE, maxit = 1000, reltol = 1e-12)
  k <- length(fit$lev)
  center <- (diag(k) - 1 / k)[, -1] %x% diag(ncol(x) + 1)
  estimates <- center %*% as.vector(t(coef(fit)))
  slopes(estimates, center %*% vcov(fit) %*% t(center), rep(0:ncol(x) > 0, k))
} else if (method == "polr") { # The thresholds follow the slopes.
  fit <- MASS::polr(factor(y) ~ x, Hess = TRUE)
  slopes(c(coef(fit), fit$zeta), vcov(fit), TRUE)
} else if (method == "coxph") {
  fit <- survival::coxph(y ~ x)
  slopes(coef(fit), vcov(fit), TRUE)
} else if (method == "zeroinfl") {
  fit <- pscl::zeroinfl(y ~ x | 1, dist = "negbin")
  slopes(coef(fit), vcov(fit), 1 + seq_len(ncol(x)))
} else {
  suppressMessages(library(glmnet))
  invisible(cv.glmnet(matrix(rnorm(300), 100), rnorm(100))) # loads what it needs
  if (timed) y <- cbind(time = data[, 2], status = data[, 3])
  set.seed(0)
  cat(system.time(suppressWarnings(
    cv.glmnet(x, y, family = method, type.multinomial = "grouped")
  ))[["elapsed"]], "\n")
}
