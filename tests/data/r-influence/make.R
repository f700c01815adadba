# Writes the pseudo-values, dfbeta and robust errors in this folder. Run it here, with `Rscript make.R`.
library(survival)

data <- read.csv("../r-robust/lung_data.csv")
tight <- 1e-12
rows <- errors <- NULL

curve <- survfit(Surv(time, event) ~ 1, data)
causes <- survfit(Surv(time, factor(cause)) ~ 1, data)
pseudo_values <- data.frame(
  survival = pseudo(curve, times = 10.5, type = "surv"),
  rmst = pseudo(curve, times = 20.5, type = "rmst"),
  incidence = pseudo(causes, times = 10.5, type = "pstate")[, 2]
)
write.csv(signif(pseudo_values, 12), "pseudo.csv", row.names = FALSE)

for (design in c("plain", "sampling", "cluster")) {
  data$w <- if (design == "plain") 1 else data$weight
  data$unit <- if (design == "cluster") data$cluster else seq_len(nrow(data))
  cox <- coxph(Surv(time, event) ~ group + strata, data, weights = w, cluster = unit,
               control = coxph.control(eps = tight, toler.chol = tight / 10))
  aft <- survreg(Surv(time, event) ~ group + strata, data, weights = w, cluster = unit,
                 control = survreg.control(rel.tolerance = tight))
  curve <- survfit(Surv(time, event) ~ 1, data, weights = w, cluster = unit, robust = TRUE)
  causes <- survfit(Surv(time, factor(cause)) ~ 1, data, weights = w, cluster = unit, robust = TRUE)
  of_area <- rowsum(as.vector(residuals(curve, times = 20.5, type = "rmst", weighted = TRUE, collapse = FALSE)), data$unit)
  errors <- rbind(errors, data.frame(
    design, survival = summary(curve, times = 10.5)$std.err, rmst = sqrt(sum(of_area^2)),
    incidence = summary(causes, times = 10.5)$std.err[, 2], cox = sqrt(cox$var[1, 1]), aft = sqrt(aft$var[2, 2])
  ))
  if (design != "cluster") {
    rows <- rbind(rows, data.frame(
      design, cox = signif(residuals(cox, "dfbeta", weighted = TRUE)[, 1], 12),
      aft = signif(residuals(aft, "dfbeta", weighted = TRUE)[, 2], 12)
    ))
  }
}
write.csv(rows, "dfbeta.csv", row.names = FALSE)
write.csv(errors, "errors.csv", row.names = FALSE)
