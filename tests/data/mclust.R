# Usage: Rscript mclust.R > mclust.json
# mclust's maximum of three normal clusters on Anderson's irises, for four structures.
# Its default start ends at a lower maximum of VVI, so it also gets starts from k-means.
suppressMessages(library(mclust))
set.seed(1)
control <- emControl(tol = 1e-13)
fits <- lapply(c(VVV = "VVV", EEE = "EEE", VVI = "VVI", EEI = "EEI"), function(structure) {
  starts <- c(
    list(Mclust(iris[1:4], 3, structure, verbose = FALSE)$classification),
    lapply(1:4, function(column) kmeans(iris[column], 3)$cluster)
  )
  runs <- lapply(starts, function(one) me(iris[1:4], structure, unmap(one), control = control))
  fit <- runs[[which.max(sapply(runs, function(run) run$loglik))]]
  order <- order(fit$parameters$mean[1, ])
  list(
    log_likelihood = fit$loglik, bic = bic(structure, fit$loglik, 150, 4, 3),
    mu = unname(t(fit$parameters$mean[, order]))
  )
})
found <- list(rows = unname(as.matrix(iris[1:4])), fits = fits)
cat(jsonlite::toJSON(found, auto_unbox = TRUE, digits = 10), "\n", sep = "")
