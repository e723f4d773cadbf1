# Usage: Rscript mixsmsn.R SEED TABLE.csv FAMILY [ITERATIONS]
# Prints the seconds, the iterations and the log-likelihood of a two-cluster fit. With ITERATIONS it
# runs that many from nu = 3 at a tolerance of 1e-9, and otherwise with its defaults.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(mixsmsn))
set.seed(as.integer(arguments[1]))
settings <- list(as.matrix(read.csv(arguments[2])), g = 2, family = arguments[3])
if (length(arguments) > 3) {
  settings <- c(settings, nu = 3, error = 1e-9, iter.max = as.integer(arguments[4]))
}
seconds <- system.time(fit <- do.call(smsn.mmix, settings))[["elapsed"]]
cat(seconds, fit$iter, fit$logLik, "\n")
