# Usage: Rscript peers.R DATA.csv PEER. Prints the seconds that one fit takes, at the
# peer's defaults. The first column is y.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(arguments[2], character.only = TRUE))
data <- as.matrix(read.csv(arguments[1]))
x <- data[, -1]
x <- scale(x[, apply(x, 2, sd) > 0])
y <- as.vector(scale(data[, 1]))
fits <- list(
  modelSelection = function() {
    modelSelection(
      y, cbind(1, x),
      family = "auto", priorCoef = momprior(tau = 0.348), verbose = FALSE
    )
  },
  susieR = function() susie(x, y),
  BAS = function() bas.lm(y ~ ., data.frame(y, x))
)
set.seed(0)
cat(system.time(suppressWarnings(suppressMessages(fits[[arguments[2]]]())))[["elapsed"]])
