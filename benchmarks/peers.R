# Usage: Rscript peers.R METHOD IN.csv OUT.csv M MAXIT
# Writes M completed tables, one below the other, and prints the seconds taken.
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[2])
m <- as.integer(arguments[4])
set.seed(1)
suppressMessages(library(arguments[1], character.only = TRUE))
seconds <- system.time(
  completed <- if (arguments[1] == "mice") {
    # mice would otherwise leave near-collinear columns unfilled.
    imputed <- mice(table, m = m, maxit = as.integer(arguments[5]), printFlag = FALSE,
                    remove.collinear = FALSE)
    complete(imputed, "all")
  } else {
    # The ridge that Amelia's manual suggests for many gaps or high correlations.
    amelia(table, m = m, p2s = 0, empri = 0.01 * nrow(table), emburn = c(0, 500))$imputations
  }
)[["elapsed"]]
write.csv(do.call(rbind, completed), arguments[3], row.names = FALSE)
cat(seconds, "\n")
