# Usage: Rscript huge.R DATA.csv CRITERION N_SETS COLLECT METHOD MARGINALS
# Fits N_SETS data sets stacked in DATA.csv: their normal scores, if MARGINALS is "rank".
# For each, prints the seconds taken and then the adjacency matrix. huge calls the
# garbage collector at every step; unless COLLECT is "yes", those calls do nothing.
suppressMessages(library(huge))
arguments <- commandArgs(trailingOnly = TRUE)
data <- as.matrix(read.csv(arguments[1]))
n_sets <- as.integer(arguments[3])
if (arguments[4] != "yes") {
  unlockBinding("gc", baseenv())
  assign("gc", function(...) NULL, baseenv())
}
set.seed(0)
for (set in seq_len(n_sets)) {
  x <- data[rep(seq_len(n_sets), each = nrow(data) / n_sets) == set, ]
  time <- system.time(gcFirst = FALSE, {
    if (arguments[6] == "rank") x <- huge.npn(x, verbose = FALSE)
    path <- huge(x, method = arguments[5], verbose = FALSE)
    graph <- huge.select(path, criterion = arguments[2], verbose = FALSE)$refit
  })
  cat(time[["elapsed"]], 1 * (as.matrix(graph) != 0), "\n")
}
