# Prints mitml.json: joint tests of `site` on the tables of analysed_tables.csv, and lme4's fits
# of the first table.
suppressMessages({library(mitml); library(lme4)})
tables <- as.mitml.list(split(read.csv("analysed_tables.csv"), ~table))
tight <- glm.control(epsilon = 1e-14)
closely <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-12))
models <- list(
  linear = list(with(tables, lm(y ~ x + site)), with(tables, lm(y ~ x))),
  logistic = list(with(tables, glm(yes ~ x + site, binomial, control = tight)),
                  with(tables, glm(yes ~ x, binomial, control = tight))),
  poisson = list(with(tables, glm(count ~ x + site, poisson, control = tight)),
                 with(tables, glm(count ~ x, poisson, control = tight))),
  mixed = list(with(tables, lmer(y ~ x + site + (1 | ward), REML = FALSE, control = closely)),
               with(tables, lmer(y ~ x + (1 | ward), REML = FALSE, control = closely)))
)
line <- function(name, values) sprintf('"%s": [%s]', name, toString(sprintf("%.12g", values)))
lines <- c()
for (name in names(models)) for (method in c("D1", "D2", "D3")) {
  if (if (method == "D3") name %in% c("logistic", "poisson") else name == "mixed") next
  found <- testModels(models[[name]][[1]], models[[name]][[2]], method = method,
                      df.com = if (method == "D1") 86)
  lines <- c(lines, line(paste(name, method), found$test))
}
exact <- glmerControl(tolPwrss = 1e-12)
fits <- list(
  "logistic mixed" = glmer(yes ~ x + (1 | ward), tables[[1]], binomial, control = exact),
  "poisson mixed" = glmer(count ~ x + (1 | ward), tables[[1]], poisson, control = exact)
)
for (name in names(fits)) {
  fit <- fits[[name]]
  values <- c(fixef(fit), VarCorr(fit)$ward, sqrt(diag(vcov(fit))), logLik(fit))
  lines <- c(lines, line(name, values))
}
fit <- lmer(y ~ x + (x | ward), tables[[1]], control = closely)
values <- c(fixef(fit), diag(VarCorr(fit)$ward), sigma(fit)^2, sqrt(diag(vcov(fit))))
lines <- c(lines, line("linear mixed", values))
cat("{\n", paste(lines, collapse = ",\n "), "\n}\n")
