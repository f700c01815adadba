# Writes the Cox quantiles and the baselines in this folder. Run it here, with `Rscript make.R`.
library(survival)

read <- function(name) read.csv(sprintf("../r-regression/%s.csv", name))
lung <- read("lung_data")
heart <- read("heart_data")
p <- c(0.1, 0.25, 0.5, 0.9)

# Each is named as in tests/regression/r_models.py. A new row is in the stratum that its own column gives.
fits <- list(
  "lung efron" = coxph(Surv(time, event) ~ age + sex + ph_ecog + wt_loss, lung),
  "lung month_efron" = coxph(Surv(month, event) ~ age + sex + ph_ecog + wt_loss, lung),
  "lung strata" = coxph(Surv(time, event) ~ age + ph_ecog + wt_loss + strata(sex), lung),
  "heart efron" = coxph(Surv(entry, time, event) ~ age + year + surgery + transplant, heart)
)
quantiles <- NULL
for (name in names(fits)) for (method in c("log-log", "log")) {
  words <- strsplit(name, " ")[[1]]
  new <- read(paste0(words[1], "_new"))
  for (row in seq_len(nrow(new))) {
    found <- quantile(survfit(fits[[name]], new[row, ], conf.type = method), p)
    quantiles <- rbind(quantiles, data.frame(data = words[1], model = words[2], method, row, p, lapply(found, c)))
  }
}
write.csv(quantiles, "cox.csv", row.names = FALSE)

# With an offset alone, R's curve is at the mean offset.
nulls <- list(
  plain = coxph(Surv(month, event) ~ 1, lung),
  offset = coxph(Surv(month, event) ~ offset(off), lung)
)
baselines <- NULL
for (name in names(nulls)) {
  curve <- survfit(nulls[[name]], conf.type = "log-log")
  steps <- with(curve, data.frame(time, cumhaz, lower, upper))[curve$n.event > 0, ]
  baselines <- rbind(baselines, data.frame(model = name, loglik = nulls[[name]]$loglik, steps))
}
write.csv(baselines, "baselines.csv", row.names = FALSE)
