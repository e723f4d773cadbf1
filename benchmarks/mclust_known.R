# Usage: Rscript mclust_known.R IN.csv OUT.csv
# The last column holds each row's class from 0, or -1. Writes each row's probabilities.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(mclust))
set.seed(1)
table <- read.csv(arguments[1])
X <- table[-ncol(table)]
known <- table[[ncol(table)]]
# On 30 columns, the inner iteration of EVE and VVE does not end within a quarter of an hour.
structures <- setdiff(mclust.options("emModelNames"), if (ncol(X) >= 30) c("EVE", "VVE"))
model <- MclustSSC(X, factor(ifelse(known < 0, NA, known)), modelNames = structures, verbose = FALSE)
write.csv(model$z, arguments[2], row.names = FALSE)
