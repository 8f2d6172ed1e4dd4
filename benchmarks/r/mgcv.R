# Usage: Rscript mgcv.R DATA.csv FAMILY. The data have the features, y and a fold for each
# row. Prints the seconds of all the fits, and each row's prediction from the other folds.
# A number with over ten values gets a cubic spline, and a factor a random effect. Missing
# numbers get the mean and an indicator.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(mgcv))
data <- read.csv(arguments[1], stringsAsFactors = TRUE)
predicted <- numeric(nrow(data))
seconds <- 0
for (fold in unique(data$fold)) {
  table <- data
  train <- data$fold != fold
  terms <- "1"
  for (name in setdiff(names(data), c("y", "fold"))) {
    x <- table[[name]]
    if (length(unique(x[train])) < 2) next
    if (is.factor(x)) {
      terms <- c(terms, sprintf("s(%s, bs = 're')", name))
      next
    }
    if (anyNA(x[train])) {
      table[[paste0(name, "_missing")]] <- 1 * is.na(x)
      terms <- c(terms, paste0(name, "_missing"))
    }
    table[[name]] <- x <- replace(1 * x, is.na(x), mean(x[train], na.rm = TRUE))
    curved <- length(unique(x[train])) > 10
    terms <- c(terms, if (curved) sprintf("s(%s, bs = 'cr')", name) else name)
  }
  seconds <- seconds + system.time(
    fit <- suppressWarnings(bam(
      reformulate(terms, "y"),
      family = arguments[2], data = table[train, ], select = TRUE, discrete = TRUE,
      drop.unused.levels = FALSE
    ))
  )[["elapsed"]]
  predicted[!train] <- predict(fit, table[!train, ], type = "response")
}
cat(seconds, predicted, "\n")
