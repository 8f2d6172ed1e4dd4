# Usage: Rscript lme4.R DATA.csv FAMILY. The data have numeric features, y, a cluster and
# a fold for each row. Prints the seconds of a fit to all the rows; its slopes and the
# deviation between clusters; their standard errors; and each row's prediction from the
# other folds. The deviation's error is half the width of its 68% profile interval.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(lme4))
data <- read.csv(arguments[1])
features <- setdiff(names(data), c("y", "cluster", "fold"))
formula <- reformulate(c(features, "(1 | cluster)"), "y")
fit_to <- function(rows) {
  suppressMessages(suppressWarnings(
    if (arguments[2] == "gaussian") {
      lmer(formula, rows)
    } else {
      glmer(formula, rows, family = arguments[2])
    }
  ))
}
seconds <- system.time(fit <- fit_to(data))[["elapsed"]]
ends <- tryCatch(
  suppressMessages(suppressWarnings(confint(fit, 1, level = 0.68, devtol = 1e-3))),
  error = function(e) c(NaN, NaN)
)
predicted <- numeric(nrow(data))
for (fold in unique(data$fold)) {
  test <- data$fold == fold
  predicted[test] <- predict(
    fit_to(data[!test, ]), data[test, ],
    type = "response", allow.new.levels = TRUE
  )
}
cat(
  seconds, fixef(fit)[-1], sqrt(VarCorr(fit)$cluster[1]),
  sqrt(diag(as.matrix(vcov(fit))))[-1], (ends[2] - ends[1]) / 2, predicted, "\n"
)
