# Writes this folder. Run it from here: Rscript make.R
library(survival)
library(splines)
write <- function(table, name) write.csv(table, paste0(name, ".csv"), row.names = FALSE, quote = which(names(table) == "term"))
tight <- coxph.control(eps = 1e-11, iter.max = 100)

d <- rotterdam[c("dtime", "death", "age", "size", "grade", "nodes", "pgr", "hormon")]
write(d, "rotterdam")
new <- data.frame(age = c(35, 70), size = c("<=20", ">50"), grade = c(2, 3), nodes = c(0, 12), pgr = c(200, 0), hormon = 0:1)
write(new, "rotterdam_new")
models <- c(
  bs = "hormon * size + bs(age, df = 4) + log(nodes + 1)",
  ns = "factor(grade) * ns(age, df = 3) + poly(nodes, 2) + sqrt(pgr) * hormon"
)
tests <- predictions <- NULL
for (model in names(models)) {
  formula <- as.formula(paste("Surv(dtime, death) ~", models[model]))
  fit <- coxph(formula, d, control = tight)
  weibull <- survreg(formula, d, control = survreg.control(rel.tolerance = 1e-13))
  add <- function(test, term, statistic, df) tests <<- rbind(tests, data.frame(model, test, term, statistic, df))
  add("loglik", c("cox", "aft"), c(fit$loglik[2], weibull$loglik[2]), length(coef(fit)))
  found <- anova(fit)[-1, ]
  add("sequential", rownames(found), found$Chisq, found$Df)
  found <- car::Anova(fit, test.statistic = "Wald")
  add("wald", rownames(found), found$Chisq, found$Df)
  found <- car::Anova(fit, test.statistic = "LR")
  add("likelihood_ratio", rownames(found), found$`LR Chisq`, found$Df)
  found <- car::Anova(weibull, test.statistic = "Wald")
  add("aft_wald", rownames(found), found$Chisq, found$Df)
  found <- head(cox.zph(fit)$table, -1)
  add("zph", rownames(found), found[, "chisq"], found[, "df"])
  curves <- summary(survfit(fit, new), times = c(1000, 3000))
  predictions <- rbind(predictions, data.frame(
    model, new = rep(1:2, each = 2), time = c(1000, 3000), surv = c(curves$surv), se = c(curves$std.err),
    aft_median = rep(predict(weibull, new, type = "quantile", p = 0.5), each = 2)
  ))
}
write(tests, "rotterdam_tests")
write(predictions, "rotterdam_predictions")

m <- read.csv("../r-regression/mgus2_data.csv")
# crr drops a whole group after its last row, even if that row failed. So here both groups end in a censoring.
fit <- cmprsk::crr(pmin(m$time, 240), m$cause * (m$time < 240), as.matrix(m[c("age", "male", "mspike")]), cengroup = m$old, gtol = 1e-12, maxiter = 100)
write(data.frame(term = names(fit$coef), coef = fit$coef, se = sqrt(diag(fit$var))), "mgus2_censoring_groups")

# A standardised curve's errors are defined for untied times, so the row's number breaks the ties.
l <- read.csv("../r-regression/lung_data.csv")
l$time <- l$time + seq_len(nrow(l)) / 1000
l$sex <- factor(l$sex)
fit <- coxph(Surv(time, event) ~ sex * age + ph_ecog, l, x = TRUE, control = tight)
found <- riskRegression::ate(fit, treatment = "sex", data = l, times = c(180, 365), se = TRUE, verbose = FALSE)
write(with(found$meanRisk, data.frame(sex = treatment, time, risk = estimate, se)), "lung_standardised")
write(with(found$diffRisk, data.frame(time, difference = estimate, se)), "lung_standardised_difference")
found <- riskRegression::Score(list(l$age), Surv(time, event) ~ 1, l, times = c(180, 365), metrics = "auc", null.model = FALSE)
write(with(found$AUC$score, data.frame(time = times, auc = AUC, se)), "lung_auc")
