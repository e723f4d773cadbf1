# Usage: Rscript mclust.R IN.csv [CLUSTERS]
# Prints the structure that mclust's BIC chooses, and then each row's cluster.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(mclust))
set.seed(1)
count <- if (length(arguments) > 1) as.integer(arguments[2]) else NULL
X <- read.csv(arguments[1])
# On 30 columns, the inner iteration of EVE and VVE does not end within a quarter of an hour.
structures <- setdiff(mclust.options("emModelNames"), if (ncol(X) >= 30) c("EVE", "VVE"))
model <- Mclust(X, G = count, modelNames = structures, verbose = FALSE)
cat(model$modelName, model$classification, "\n")
