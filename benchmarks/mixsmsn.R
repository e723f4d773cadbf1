# Usage: Rscript mixsmsn.R TABLE.csv FAMILY MOST_ITERATIONS
# Prints the seconds and the iterations of a two-cluster fit.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(mixsmsn))
set.seed(1)
table <- as.matrix(read.csv(arguments[1]))
seconds <- system.time(
  fit <- smsn.mmix(table, nu = 3, g = 2, family = arguments[2], error = 1e-9,
                   iter.max = as.integer(arguments[3]), calc.im = FALSE)
)[["elapsed"]]
cat(seconds, fit$iter, "\n")
