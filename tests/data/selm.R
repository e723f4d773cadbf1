# Regressions with skew-normal and skew-t errors, by the R package sn. Writes selm.json.
library(sn)
set.seed(1)
n <- 250
x <- round(rnorm(n, 10, 2), 3)
group <- sample(c("a", "b", "c"), n, replace = TRUE)
errors <- rmst(n, c(0, 0), matrix(c(1, 0.4, 0.4, 2), 2), c(2, -1), 6)
y1 <- round(1 + 0.5 * x + (group == "b") + errors[, 1], 3)
y2 <- round(-2 - 0.3 * x + 2 * (group == "c") + errors[, 2], 3)
fits <- lapply(c("skew-normal" = "SN", "skew-t" = "ST"), function(family) {
  fit <- selm(cbind(y1, y2) ~ x + group, family = family, control = list(rel.tol = 1e-13))
  list(
    log_likelihood = fit@logL,
    beta = unname(fit@param$dp$beta),
    se = matrix(sqrt(diag(vcov(fit, "DP")))[1:8], 4)
  )
})
jsonlite::write_json(
  list(table = list(y1 = y1, y2 = y2, x = x, group = group), fits = fits),
  "selm.json",
  digits = 8, auto_unbox = TRUE
)
