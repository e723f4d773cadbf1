# Usage: Rscript mice.R METHOD M TABLE.csv ...
# Replaces each table by M completed ones, one below the other, and prints the seconds taken.
arguments <- commandArgs(trailingOnly = TRUE)
method <- if (arguments[1] == "default") NULL else arguments[1]
suppressMessages(library(mice))
set.seed(1)
seconds <- 0
for (path in arguments[-(1:2)]) {
  table <- read.csv(path, na.strings = "", stringsAsFactors = TRUE)
  seconds <- seconds + system.time(
    imputed <- mice(table, m = as.integer(arguments[2]), method = method, printFlag = FALSE)
  )[["elapsed"]]
  write.csv(do.call(rbind, complete(imputed, "all")), path, row.names = FALSE)
}
cat(seconds, "\n")
