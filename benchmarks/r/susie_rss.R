# Usage: Rscript susie_rss.R DATA.csv N_TRAITS N_SAMPLES METHOD. The first columns are
# the traits' z-scores, and the rest the correlations. METHOD is "default", "variance"
# to estimate the residual variance, or "ridge" to learn one first. For each trait,
# prints the size and columns of each credible set, then 0 and the processor seconds.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(susieR))
data <- unname(as.matrix(read.csv(arguments[1])))
traits <- seq_len(as.integer(arguments[2]))
n <- as.numeric(arguments[3])
method <- arguments[4]
correlations <- data[, -traits]
if (method == "ridge") attr(correlations, "eigen") <- eigen(correlations, TRUE)
fit_one <- function(z) {
  ridge <- if (method == "ridge") estimate_s_rss(z, correlations, n) else 0
  used <- correlations
  if (ridge > 0) used <- (1 - ridge) * used[, ] + ridge * diag(length(z))
  susie_rss(z, used, n, estimate_residual_variance = method == "variance")
}
quiet <- function(z) try(suppressWarnings(suppressMessages(fit_one(z))), silent = TRUE)
invisible(quiet(data[, 1])) # loads what it needs
for (trait in traits) {
  seconds <- system.time(fit <- quiet(data[, trait]), gcFirst = FALSE)
  if (is.list(fit)) for (set in fit$sets$cs) cat(length(set), set - 1, "")
  cat(0, seconds[["user.self"]] + seconds[["sys.self"]], "\n")
}
