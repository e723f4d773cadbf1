# Usage: Rscript mixsmsn.R TABLE.csv FAMILY [ITERATIONS]
# Prints the seconds, the iterations and the log-likelihood of a two-cluster fit. With ITERATIONS it
# runs that many from nu = 3 at a tolerance of 1e-9, and otherwise with its defaults.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(mixsmsn))
set.seed(1)
settings <- list(as.matrix(read.csv(arguments[1])), g = 2, family = arguments[2])
if (length(arguments) > 2) {
  settings <- c(settings, nu = 3, error = 1e-9, iter.max = as.integer(arguments[3]))
}
seconds <- system.time(fit <- do.call(smsn.mmix, settings))[["elapsed"]]
cat(seconds, fit$iter, fit$logLik, "\n")
