# Writes the robust errors in this folder. Run it here, with `Rscript make.R`.
library(survival)

read <- function(name) read.csv(sprintf("../r-regression/%s_data.csv", name))
made_up <- function(rows) 0.25 + (seq_len(rows) * 7) %% 11 / 4
lung <- read("lung")
heart <- read("heart")
rats <- read("rats")
# Lung's times are months, so that they are thick with ties. The causes and the other weights are made up.
sets <- list(
  lung = with(lung, data.frame(time = month, event, weight, cluster = inst, group = pmin(ph_ecog, 2), strata = sex)),
  heart = with(heart, data.frame(entry, time, event, weight = made_up(172), cluster = id, group = transplant,
                                 strata = surgery)),
  rats = with(rats, data.frame(time, event, weight = 1, cluster = litter, group = rx, strata = male))
)

curves <- tests <- fits <- NULL
for (name in names(sets)) {
  data <- sets[[name]]
  data$cause <- data$event * (1 + (seq_len(nrow(data)) %% 3 == 0))
  write.csv(data, sprintf("%s_data.csv", name), row.names = FALSE)
  data$row <- seq_len(nrow(data))
  outcome <- function(status) if (is.null(data$entry)) Surv(data$time, status) else Surv(data$entry, data$time, status)
  data$y <- outcome(data$event)
  data$causes <- outcome(factor(data$cause))
  times <- unique(quantile(data$time[data$event == 1], c(0, 0.1, 0.3, 0.5, 0.7, 0.9, 1), type = 1, names = FALSE)) + 0.5

  for (design in c("sampling", "cluster")) {
    data$unit <- if (design == "cluster") data$cluster else data$row
    at <- function(fit) summary(fit, times = times, extend = TRUE)
    km <- survfit(y ~ 1, data, weights = weight, id = row, cluster = unit, robust = TRUE, conf.type = "log-log")
    fh <- survfit(y ~ 1, data, weights = weight, id = row, cluster = unit, robust = TRUE, ctype = 2)
    aj <- survfit(causes ~ 1, data, weights = weight, id = row, cluster = unit, robust = TRUE)
    # The restricted mean's error that summary() prints is not the robust one, so it is summed from the influences.
    plain <- survfit(y ~ 1, data, weights = weight, id = row)
    area <- residuals(plain, times = times, type = "rmst", collapse = FALSE, weighted = TRUE)
    curves <- rbind(curves, data.frame(
      data = name, design, time = times, surv = at(km)$surv, se = at(km)$std.err, lower = at(km)$lower,
      upper = at(km)$upper, rmst_se = sqrt(colSums(rowsum(area, data$unit)^2)), na_se = at(km)$std.chaz,
      fh = at(fh)$cumhaz, fh_se = at(fh)$std.chaz, cif1_se = at(aj)$std.err[, 2], cif2_se = at(aj)$std.err[, 3]
    ))

    for (rhs in c("factor(group)", "factor(group) + strata(strata)")) {
      cox <- coxph(as.formula(paste("y ~", rhs)), data, weights = weight, cluster = unit, ties = "breslow")
      tests <- rbind(tests, data.frame(data = name, design, strata = grepl("strata", rhs), chisq = c(cox$rscore)))
    }

    # survreg takes no late entry. Inspections are every 7 units of time.
    if (!is.null(data$entry)) next
    left <- ifelse(data$event == 1, 7 * ceiling(data$time / 7) - 7, data$time)
    data$found <- Surv(ifelse(left > 0, left, NA), ifelse(data$event == 1, left + 7, NA), type = "interval2")
    for (dist in c("exponential", "weibull", "lognormal", "loglogistic")) for (response in c("y", "found")) {
      model <- function(w) survreg(data[[response]] ~ 1, weights = w, dist = dist, rel.tolerance = 1e-13)
      fit <- survreg(data[[response]] ~ 1, data, weight, cluster = unit, robust = TRUE, dist = dist, rel.tolerance = 1e-13)
      v <- c(fit$var, 0, 0, 0)
      # Between inspections survreg's own sandwich is not the jackknife of its fits, so that is taken by refitting.
      if (response == "found" && dist != "exponential") {
        moved <- function(unit, by) with(model(data$weight * (1 + by * (data$unit == unit))), c(coefficients, log(scale)))
        v <- c(tcrossprod(sapply(unique(data$unit), function(unit) (moved(unit, 1e-3) - moved(unit, -1e-3)) / 2e-3)))
      }
      fits <- rbind(fits, data.frame(data = name, design, dist, inspected = response == "found", mu = coef(fit)[[1]],
                                     sigma = fit$scale, var_mu = v[1], cov = v[2], var_log_sigma = v[4]))
    }
  }
}
write.csv(curves, "curves.csv", row.names = FALSE)
write.csv(tests, "score_tests.csv", row.names = FALSE)
write.csv(fits, "survreg.csv", row.names = FALSE)
cat(R.version.string, "with survival", format(packageVersion("survival")), "\n")
