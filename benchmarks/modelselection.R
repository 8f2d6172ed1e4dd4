# Usage: Rscript modelselection.R DATA.csv. Prints the seconds that one fit takes.
suppressMessages(library(modelSelection))
data <- as.matrix(read.csv(commandArgs(trailingOnly = TRUE)[1]))
x <- cbind(1, scale(data[, -1]))
y <- as.vector(scale(data[, 1]))
set.seed(0)
time <- system.time(modelSelection(
  y, x,
  family = "auto", priorCoef = momprior(tau = 0.348), verbose = FALSE
))
cat(time[["elapsed"]], "\n")
