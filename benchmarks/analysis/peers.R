# Usage: Rscript peers.R "PEER;FAMILY;FORMULA" M TABLE.csv ...
# Replaces each table by M completed ones, one below the other, and prints the seconds taken.
arguments <- commandArgs(trailingOnly = TRUE)
job <- strsplit(arguments[1], ";")[[1]]
m <- as.integer(arguments[2])
suppressMessages({library(mice); library(smcfcs)})
set.seed(1)

by_smcfcs <- function(table) {
  method <- ifelse(sapply(table, anyNA), "norm", "")
  type <- c(gaussian = "lm", binomial = "logistic", poisson = "poisson")[[job[2]]]
  formula <- job[3]
  # smcfcs takes a column outside the formula only as one more term of the outcome's model.
  if ("a" %in% names(table)) formula <- paste(formula, "+ a")
  capture.output(found <- suppressWarnings(smcfcs(table, type, formula, method, m = m)))
  found$impDatasets
}
by_mice <- function(table) complete(mice(table, m = m, printFlag = FALSE), "all")

peer <- if (job[1] == "smcfcs") by_smcfcs else by_mice
seconds <- 0
for (path in arguments[-(1:2)]) {
  table <- read.csv(path, na.strings = "", stringsAsFactors = TRUE)
  seconds <- seconds + system.time(tables <- peer(table))[["elapsed"]]
  write.csv(do.call(rbind, tables), path, row.names = FALSE)
}
cat(seconds, "\n")
