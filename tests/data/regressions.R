# Writes regressions.csv, visits.csv and schools.csv, and R's fits of them in regressions.json.
# The first two tables are simulated. schools.csv holds apistrat and apiclus1 of the survey package.
suppressMessages({
  library(survival); library(MASS); library(nnet); library(nlme); library(lme4)
  library(emmeans); library(survey); library(jsonlite)
})
set.seed(1)
n <- 240
d <- data.frame(
  arm = sample(c("control", "high", "low"), n, TRUE), sex = rbinom(n, 1, 0.4),
  age = round(rnorm(n, 60, 9)), x = round(rgamma(n, 2), 2),
  region = rep(c("east", "north", "west"), each = 80), unit = rep(rep(1:8, each = 10), 3)
)
eta <- with(d, 0.04 * (age - 60) + 0.4 * x - 0.7 * (arm == "high") + 0.3 * sex +
  rep(rnorm(24, 0, 0.5), each = 10))
event <- ceiling(12 * rexp(n, exp(eta - 1))); censored <- sample(6:30, n, TRUE)
d$months <- pmin(event, censored); d$status <- 1 + (event <= censored)
d$y <- round(10 + 2 * eta + rnorm(n, 0, 2), 1)
d$cured <- rbinom(n, 1, plogis(0.5 - eta))
d$grade <- cut(eta + rlogis(n), c(-Inf, 0, 1.5, Inf), c("mild", "moderate", "severe"))
d$choice <- c("bus", "car", "walk")[max.col(cbind(0, eta - 0.5,
  -0.5 * eta) - log(matrix(rexp(3 * n), n)))]
d$years <- round(runif(n, 0.5, 3), 1); d$falls <- rnegbin(n, d$years * exp(eta), 2)
d$tries <- sample(3:12, n, TRUE); d$hits <- rbinom(n, d$tries, plogis(eta - 1))
d$w <- round(exp(rnorm(n, 3 + 0.3 * d$cured, 0.4)), 1); d$units <- rep(c(20, 40, 90), each = 80)
write.csv(d, "regressions.csv", row.names = FALSE)

v <- expand.grid(week = c(2, 4, 8), patient = 1:50)
v$arm <- ifelse(v$patient %% 2, "drug", "placebo"); v$base <- round(rnorm(50, 20, 4))[v$patient]
v$score <- round(0.6 * v$base - 0.4 * v$week * (v$arm == "drug") + ave(rnorm(150, 0, 2), v$patient,
  FUN = cumsum), 1)
v <- v[runif(150) > 0.03 * v$week, ]
write.csv(v, "visits.csv", row.names = FALSE)

data(api)
kept <- c("api00", "ell", "meals", "stype", "dnum", "pw", "fpc")
write.csv(rbind(cbind(sample = "strat", apistrat[kept]), cbind(sample = "clus1", apiclus1[kept])),
  "schools.csv", row.names = FALSE)

lines <- function(estimates, covariance) list(estimate = I(unname(c(estimates))),
  std_error = I(unname(sqrt(diag(covariance)))))
of <- function(fit) lines(coef(fit), vcov(fit))
means <- function(grid) {
  found <- rbind(as.matrix(summary(grid)[, c(attr(summary(grid), "estName"), "SE")]),
    as.matrix(summary(pairs(grid, reverse = TRUE))[, c("estimate", "SE")]))
  list(estimate = unname(found[, 1]), std_error = unname(found[, 2]))
}
curves <- function(fit, new) {
  found <- summary(survfit(fit, new), times = c(3, 12))
  list(estimate = c(found$surv), std_error = c(found$std.err))
}
tight <- glm.control(1e-12, 100)
design <- svydesign(~unit, strata = ~region, weights = ~w, fpc = ~units, data = d, nest = TRUE)
strat <- svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = apistrat)
clus1 <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
ordinal <- polr(grade ~ arm + I(age / 10 - 6) + x, d, Hess = TRUE,
  control = list(reltol = 1e-15, maxit = 1000))
nominal <- multinom(choice ~ sex + x, d, reltol = 1e-15, maxit = 1000, trace = FALSE)
counts <- glm.nb(falls ~ arm + x + offset(log(years)), d, control = glm.control(1e-10, 100))
mixed <- glmer(cbind(hits, tries - hits) ~ x + (1 | region:unit), d, binomial,
  control = glmerControl("bobyqa", tolPwrss = 1e-12))
v$visit <- as.integer(factor(v$week))
repeated <- gls(score ~ arm * factor(week) + base, v, corSymm(form = ~ visit | patient),
  varIdent(form = ~ 1 | visit), control = glsControl(tolerance = 1e-12, msTol = 1e-14,
    opt = "optim", msMaxIter = 1000))
logistic <- glm(cured ~ arm * x + sex, binomial, d, control = tight)
by_sex <- svyby(~y, ~sex, design, svymean)
ratio <- function(small, large) 2 * as.numeric(logLik(large) - logLik(small))

found <- list(
  cox = of(coxph(Surv(months, status) ~ arm + age + x, d)),
  cox_strata = of(coxph(Surv(months, status == 2) ~ arm + x + I(x^2) + sex:x + offset(age / 50) +
    strata(region, sex), d)),
  cox_spline = ratio(coxph(Surv(months, status) ~ age, d),
    coxph(Surv(months, status) ~ age + splines::bs(x, 4), d)),
  ordinal = lines(c(coef(ordinal), ordinal$zeta), vcov(ordinal)),
  ordinal_ratio = ratio(update(ordinal, . ~ . - arm), ordinal),
  multinomial = lines(t(coef(nominal)), vcov(nominal)),
  multinomial_ratio = ratio(update(nominal, . ~ . - x), nominal),
  negative_binomial = list(estimate = unname(c(coef(counts), 1 / counts$theta)),
    std_error = unname(c(sqrt(diag(vcov(counts))), counts$SE.theta / counts$theta^2))),
  negative_binomial_ratio = ratio(update(counts, . ~ . - arm), counts),
  trials = of(glm(cbind(hits, tries - hits) ~ arm + x, binomial, d, control = tight)),
  trials_ratio = ratio(glm(cbind(hits, tries - hits) ~ x, binomial, d),
    glm(cbind(hits, tries - hits) ~ arm + x, binomial, d)),
  trials_mixed = lines(fixef(mixed), as.matrix(vcov(mixed))),
  repeated = of(repeated),
  repeated_means = means(emmeans(repeated, ~ arm | week, data = v, mode = "df.error")),
  means = means(emmeans(lm(y ~ arm * region + arm * log(x) + sex, d), ~arm)),
  risks_on_a_grid = means(regrid(emmeans(logistic, ~arm))),
  risks = vapply(c("control", "high", "low"),
    function(level) mean(predict(logistic, transform(d, arm = level), type = "response")), 0,
      USE.NAMES = FALSE),
  curves = curves(coxph(Surv(months, status) ~ arm, d),
    data.frame(arm = c("control", "high", "low"))),
  adjusted_curves = c(sapply(c("east", "north", "west"), function(level) {
    fit <- coxph(Surv(months, status) ~ age + x + strata(region), d)
    rowMeans(matrix(summary(survfit(fit, transform(d, region = level)), times = c(3, 12))$surv, 2))
  })),
  survey_linear = of(svyglm(y ~ arm + x, design)),
  survey_subset = of(svyglm(y ~ x, subset(design, arm == "high"))),
  survey_logistic = of(svyglm(cured ~ arm + x, design, family = quasibinomial, control = tight)),
  survey_poisson = of(svyglm(falls ~ x + offset(log(years)), design, family = quasipoisson,
    control = tight)),
  survey_trials = of(svyglm(cbind(hits, tries - hits) ~ x, design, family = quasibinomial,
    control = tight)),
  survey_cox = of(svycoxph(Surv(months, status) ~ arm + x, design)),
  survey_ordinal = of(svyolr(grade ~ sex + x, design,
    control = list(reltol = 1e-15, maxit = 1000))),
  survey_means = list(estimate = by_sex$y, std_error = by_sex$se),
  survey_median = unname(coef(svyquantile(~y, design, 0.5))),
  strat_mean = of(svymean(~api00, strat)), clus1_mean = of(svymean(~api00, clus1)),
  strat = of(svyglm(api00 ~ ell + meals, strat)), clus1 = of(svyglm(api00 ~ ell + meals, clus1))
)
packages <- c("survival", "MASS", "nnet", "nlme", "lme4", "emmeans", "survey")
found$origin <- paste0(R.version.string, "; ",
  paste(packages, sapply(packages, function(one) format(packageVersion(one))), collapse = ", "))
write_json(found, "regressions.json", digits = 10, auto_unbox = TRUE)
