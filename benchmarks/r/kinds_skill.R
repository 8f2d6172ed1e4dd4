# Usage: Rscript kinds_skill.R DATA.csv METHOD. The data have each row's fold, and then
# the columns of kinds.R. METHOD is "polr", or a family of cv.glmnet. Prints the rows'
# predictions from the other folds: a probability for each class in turn, a mean count,
# or a log risk.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(glmnet))
data <- as.matrix(read.csv(arguments[1]))
method <- arguments[2]
timed <- method == "cox"
x <- data[, -seq_len(2 + 2 * timed)]
y <- if (timed) cbind(time = data[, 3], status = data[, 4]) else data[, 2]
classes <- method %in% c("polr", "multinomial")
predicted <- matrix(0, nrow(x), if (classes) max(y) + 1 else 1)
for (fold in unique(data[, 1])) {
  test <- data[, 1] == fold
  seen <- if (classes) sort(unique(y[!test])) + 1 else 1
  set.seed(0)
  predicted[test, seen] <- suppressWarnings(if (method == "polr") {
    basis <- qr(cbind(1, x[!test, ])) # It needs columns of full rank.
    table <- data.frame(x[, basis$pivot[2:basis$rank] - 1])
    fit <- MASS::polr(factor(y[!test]) ~ ., table[!test, ])
    predict(fit, table[test, ], type = "probs")
  } else {
    train <- if (timed) y[!test, ] else y[!test]
    fit <- cv.glmnet(x[!test, ], train, family = method, type.multinomial = "grouped")
    predict(fit, x[test, ], s = "lambda.min", type = if (timed) "link" else "response")
  })
}
cat(format(predicted, digits = 15), "\n")
