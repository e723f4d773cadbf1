# Usage: Rscript peers.R PEER M TABLE.csv ...
# Replaces each table by M completed ones, one below the other, and prints the seconds taken.
# The columns are `group` and `time`, if there are such, traits t1, t2, ... and the rest x1, x2, ...
arguments <- commandArgs(trailingOnly = TRUE)
m <- as.integer(arguments[2])
suppressMessages({library(mice); library(jomo); library(Amelia)})
set.seed(1)

named <- function(table, pattern) grep(pattern, names(table), value = TRUE)
by_mice <- function(table, ...) complete(mice(table, m = m, printFlag = FALSE, ...), "all")

# Labels go in as their codes, and come back rounded.
two_level_mice <- function(table) {
  codes <- as.data.frame(data.matrix(table))
  method <- make.method(codes, defaultMethod = rep("2l.pan", 4))
  method[grepl("^t[0-9]", names(table)) & method != ""] <- "2lonly.pmm"
  predictors <- make.predictorMatrix(codes)
  predictors[method == "2l.pan", named(table, "^x")] <- 3  # with the groups' means
  if ("time" %in% names(table)) predictors[method == "2l.pan", "time"] <- 2
  predictors[, "group"] <- -2
  diag(predictors) <- 0
  lapply(by_mice(codes, method = method, predictorMatrix = predictors), function(filled) {
    for (name in names(Filter(is.factor, table))) {
      known <- levels(table[[name]])
      filled[[name]] <- known[pmin(pmax(round(filled[[name]]), 1), length(known))]
    }
    filled
  })
}

by_jomo <- function(table, ...) {
  X <- data.frame(one = rep(1, nrow(table)))
  if ("time" %in% names(table)) X$time <- as.vector(scale(table$time))
  given <- list(Y = table[named(table, "^x")], X = X, nimp = m, output = 0, ...)
  traits <- named(table, "^t[0-9]")
  if ("group" %in% names(table)) given <- c(given, list(Z = X, clus = table["group"]))
  if (length(traits)) given$Y2 <- table[traits]
  capture.output(long <- do.call(jomo, given))
  filled <- named(table, "^[tx][0-9]")
  lapply(seq_len(m), function(k) replace(table, filled, long[long$Imputation == k, filled]))
}

by_amelia <- function(table) {
  varying <- named(table, "^x")
  numbers <- varying[sapply(table[varying], is.numeric)]
  if (!"group" %in% names(table)) table$group <- 1
  labels <- names(table)[sapply(table, is.factor)]
  amelia(table, m = m, ts = "time", cs = "group", lags = numbers, leads = numbers, p2s = 0,
         noms = if (length(labels)) labels, empri = 0.001 * nrow(table),
         emburn = c(0, 500))$imputations
}

peer <- switch(arguments[1],
  "mice" = by_mice,
  "mice CART" = function(table) by_mice(table, method = "cart"),
  "mice 2l" = two_level_mice,
  "jomo" = by_jomo,
  "jomo, brief" = function(table) by_jomo(table, nburn = 500, nbetween = 100),
  "Amelia" = by_amelia
)
seconds <- 0
for (path in arguments[-(1:2)]) {
  table <- read.csv(path, na.strings = "", stringsAsFactors = TRUE)
  seconds <- seconds + system.time(tables <- peer(table))[["elapsed"]]
  write.csv(do.call(rbind, tables)[names(table)], path, row.names = FALSE)
}
cat(seconds, "\n")
