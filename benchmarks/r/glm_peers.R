# Usage: Rscript glm_peers.R DATA.csv PEER KIND N_STEPS N_RUNS. The first column is y (for
# times, then the event). For each run, prints its seconds and inclusion probabilities.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(arguments[2], character.only = TRUE))
data <- as.matrix(read.csv(arguments[1]))
kind <- arguments[3]
steps <- as.numeric(arguments[4])
x <- scale(data[, -seq_len(1 + (kind == "survival"))])
y <- data[, 1]
fits <- list(
  BAS = function() {
    family <- if (kind == "binary") binomial() else poisson()
    bas.glm(
      y ~ ., family, data.frame(y, x),
      method = "MCMC", MCMC.iterations = steps, burnin.iterations = steps %/% 10
    )$probne0.MCMC[-1]
  },
  modelSelection = function() {
    response <- if (kind == "survival") survival::Surv(log(y), data[, 2]) else y
    family <- c(binary = "binomial", counts = "poisson", survival = "normal")[[kind]]
    modelSelection(
      response, cbind(1, x),
      family = family, includevars = c(TRUE, logical(ncol(x))), enumerate = FALSE,
      method = "Laplace", niter = steps, verbose = FALSE
    )$margpp[-1]
  }
)
for (run in seq_len(as.integer(arguments[5]))) {
  set.seed(run)
  seconds <- system.time(capture.output(
    found <- suppressWarnings(suppressMessages(fits[[arguments[2]]]()))
  ))[["elapsed"]]
  cat(seconds, found, "\n")
}
