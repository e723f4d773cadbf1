# Usage: Rscript mclust.R IN.csv [CLUSTERS]
# Prints the structure that mclust's BIC chooses, and then each row's cluster.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(mclust))
set.seed(1)
count <- if (length(arguments) > 1) as.integer(arguments[2]) else NULL
model <- Mclust(read.csv(arguments[1]), G = count, verbose = FALSE)
cat(model$modelName, model$classification, "\n")
