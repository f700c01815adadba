# Writes more_fits.csv: fits with a covariate, with late entry and weights, and between inspections.
suppressMessages(library(flexsurv))
d <- read.csv("gbsg_data.csv")
d$entry <- ifelse(seq_len(nrow(d)) %% 3 == 0, d$time / 2, 0)
d$weight <- 1 + seq_len(nrow(d)) %% 2
d$lower <- floor(2 * d$time) / 2
d$upper <- ifelse(d$event == 1, d$lower + 0.5, NA)
tight <- list(reltol = 1e-15, maxit = 10000, ndeps = rep(1e-5, 4))
rows <- list()
keep <- function(case, term, value, se = NA) rows[[length(rows) + 1]] <<- data.frame(case, term, value, se)
keep_fit <- function(case, fit) {
  keep(case, rownames(fit$res), fit$res[, "est"], fit$res[, "se"])
  keep(case, "loglik", fit$loglik)
}
control <- function(n) modifyList(tight, list(ndeps = rep(1e-5, n)))
keep_fit("gengamma aft", flexsurvreg(Surv(time, event) ~ hormon, data = d, dist = "gengamma", control = control(4)))
keep_fit("gamma late", flexsurvreg(Surv(entry, time, event) ~ 1, data = d, weights = weight, dist = "gamma", control = control(2)))
inspected <- subset(d, lower > 0 | event == 1)
inspected$lower[inspected$lower == 0] <- NA
keep_fit("gompertz inspected", flexsurvreg(Surv(lower, upper, type = "interval2") ~ 1, data = inspected, dist = "gompertz", control = control(2)))
normal <- survreg(Surv(time, event) ~ 1, data = d, dist = "gaussian", control = survreg.control(rel.tolerance = 1e-13))
keep("normal", c("mean", "sd", "loglik"), c(coef(normal), normal$scale, normal$loglik[2]), c(sqrt(vcov(normal)[1, 1]), NA, NA))
write.csv(do.call(rbind, rows), "more_fits.csv", row.names = FALSE)
cat(R.version.string, "flexsurv", format(packageVersion("flexsurv")), "\n")
