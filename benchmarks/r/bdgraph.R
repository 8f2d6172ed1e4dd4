# Usage: Rscript bdgraph.R DATA.csv MODEL
# Prints the seconds taken, and then the upper triangle of the edge probabilities.
arguments <- commandArgs(trailingOnly = TRUE)
X <- as.matrix(read.csv(arguments[1]))
jump <- if (arguments[2] == "tgm") 1  # That model fails at the default for 40 nodes.
set.seed(0)
seconds <- system.time(invisible(capture.output(
  fit <- BDgraph::bdgraph(X, method = arguments[2], jump = jump, cores = 1)
)))[["elapsed"]]
cat(seconds, BDgraph::plinks(fit, round = 6), "\n")
