# Usage: Rscript survival.R "PEER;FORMULA" M TABLE.csv ...
# Replaces each table by M completed ones, one below the other, and prints the seconds taken.
arguments <- commandArgs(trailingOnly = TRUE)
job <- strsplit(arguments[1], ";")[[1]]
m <- as.integer(arguments[2])
suppressMessages({library(mice); library(smcfcs); library(survival)})
set.seed(1)

by_smcfcs <- function(table) {
  method <- ifelse(names(table) == "x", "norm", ifelse(names(table) == "b", "logreg", ""))
  capture.output(found <- suppressWarnings(smcfcs(table, "coxph", job[2], method, m = m)))
  found$impDatasets
}
# As White and Royston advise, with the event and the Nelson-Aalen estimate in place of the time.
by_mice <- function(table) {
  given <- transform(table, time = nelsonaalen(table, time, event), b = factor(b))
  lapply(complete(mice(given, m = m, printFlag = FALSE), "all"), function(one) {
    transform(one, time = table$time, b = as.integer(b) - 1)
  })
}

peer <- if (job[1] == "smcfcs") by_smcfcs else by_mice
seconds <- 0
for (path in arguments[-(1:2)]) {
  table <- read.csv(path, na.strings = "")
  seconds <- seconds + system.time(tables <- peer(table))[["elapsed"]]
  write.csv(do.call(rbind, tables), path, row.names = FALSE)
}
cat(seconds, "\n")
