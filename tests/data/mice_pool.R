# Writes mice_pool.json.
library(mice)
set.seed(1)
x <- rnorm(40); w <- rnorm(40); y <- 1 + x - w + rnorm(40)
x[1:12] <- NA
fits <- with(mice(data.frame(x, w, y), m = 6, printFlag = FALSE), lm(y ~ x + w))
pooled <- pool(fits)
table <- cbind(pooled$pooled, summary(pooled, conf.int = TRUE)[, -1:-2])
array <- function(values) paste0("[", paste(format(values, digits = 16), collapse = ", "), "]")
each <- function(f) paste0("[", paste(sapply(fits$analyses, function(a) array(f(a))), collapse = ",\n"), "]")
columns <- c(estimate = "estimate", within = "ubar", between = "b", df = "df", riv = "riv", fmi = "fmi",
             std_error = "std.error", p_value = "p.value", lower = "2.5 %", upper = "97.5 %")
results <- paste0('"', names(columns), '": ', sapply(columns, function(name) array(table[[name]])), collapse = ",\n")
writeLines(sprintf('{"mice": "%s", "df_complete": 37,\n"estimates": %s,\n"variances": %s,\n"pooled": {%s}}',
                   packageVersion("mice"), each(coef), each(function(a) diag(vcov(a))), results), "mice_pool.json")
