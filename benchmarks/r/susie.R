# Usage: Rscript susie.R DATA.csv N_TRAITS. The first columns are the traits. For each,
# prints the size and columns of each credible set, then 0 and the seconds of the fit.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(susieR))
data <- as.matrix(read.csv(arguments[1]))
traits <- seq_len(as.integer(arguments[2]))
x <- data[, -traits]
quiet <- function(y) suppressWarnings(suppressMessages(susie(x, y)))
invisible(quiet(data[, 1])) # loads what it needs
for (trait in traits) {
  seconds <- system.time(fit <- quiet(data[, trait]))[["elapsed"]]
  for (set in fit$sets$cs) cat(length(set), set - 1, "")
  cat(0, seconds, "\n")
}
