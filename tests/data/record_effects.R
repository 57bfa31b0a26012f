# Records what R gives for tests/results/test_effects.py, on tables of the survival and MASS
# packages. Needs glmnet and jsonlite too. From the project's root:
#
#     Rscript tests/data/record_effects.R
suppressMessages({library(glmnet); library(survival); library(jsonlite)})
commonest_first <- function(x) relevel(factor(x), names(which.max(table(x))))
effects <- function(fit) {
  kept <- names(coef(fit)) != "(Intercept)"
  list(names = names(coef(fit))[kept], coef = unname(coef(fit))[kept],
       interval = unname(confint.default(fit))[kept, ])
}
cox <- function(model, table) effects(coxph(model, table, eps = 1e-12, toler.chol = 1e-13))

deaths <- transform(
  subset(colon, etype == 2), rx = commonest_first(as.character(rx)), extent = factor(extent)
)
births <- transform(MASS::birthwt, race = commonest_first(race), ftv = commonest_first(ftv > 0))
record <- list(
  colon = cox(Surv(time, status) ~ rx + age + obstruct + extent + node4, deaths),
  flchain = cox(Surv(futime, death) ~ age + sex + lambda + factor(flc.grp), flchain),
  birthwt = effects(glm(low ~ lwt + race + smoke + ftv, binomial, births, epsilon = 1e-14))
)

lung <- na.omit(lung[c("time", "status", "age", "sex", "ph.ecog", "ph.karno", "wt.loss")])
entry <- lung$age + seq_len(nrow(lung)) %% 10 / 10
years <- entry + ceiling(lung$time / 36.5) / 10 - entry
record$rounded <- cox(Surv(years, status) ~ sex + ph.ecog, lung)
untied <- lung$time + seq_len(nrow(lung)) / 1000
folds <- cv.glmnet(
  as.matrix(lung[3:7]), Surv(untied, lung$status), family = "cox", lambda = 0.3 * 0.7^(0:9),
  foldid = seq_len(nrow(lung)) %% 7 + 1, thresh = 1e-18
)
record$folds <- list(
  scores = folds$cvm, errors = folds$cvsd, marks = c(folds$lambda.min, folds$lambda.1se)
)
write_json(record, "tests/data/effects.json", digits = I(12))
