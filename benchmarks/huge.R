# Usage: Rscript huge.R DATA.csv SCORES METHOD CRITERION, as in "npn mb ric".
# Prints the seconds taken, those of them in the garbage collector, and the graph.
suppressMessages(library(huge))
arguments <- commandArgs(trailingOnly = TRUE)
data <- as.matrix(read.csv(arguments[1]))
fit <- function() {
  x <- if (arguments[2] == "npn") huge.npn(data, verbose = FALSE) else data
  path <- huge(x, method = arguments[3], verbose = FALSE)
  huge.select(path, criterion = arguments[4], verbose = FALSE)$refit
}
set.seed(0)
invisible(gc.time(TRUE))
if (arguments[4] == "ric") invisible(fit()) # The first call loads code.
before <- gc.time()[3]
time <- system.time(graph <- fit(), gcFirst = FALSE)
cat(time[["elapsed"]], gc.time()[3] - before, 1 * (as.matrix(graph) != 0), "\n")
