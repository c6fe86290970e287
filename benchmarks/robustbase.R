# Seconds for one MM fit, or for the fast-and-robust bootstrap of an indirect effect.
# Usage: Rscript robustbase.R DATA.csv fit|analysis
suppressMessages({ library(robustbase); library(boot) })
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1])
tuning <- 3.443689
control <- lmrob.control(tuning.psi = tuning, k.max = 2000)

# A function from resampled rows to the second coefficient's corrected replicate.
replicator <- function(formula) {
  fit <- lmrob(formula, rows, control = control)
  design <- model.matrix(fit)
  weight <- fit$rweights
  slope <- Mpsi(fit$residuals / fit$scale, tuning, "bisquare", deriv = 1)
  correction <- solve(crossprod(design, slope * design), crossprod(design, weight * design))
  function(drawn) {
    root <- sqrt(weight[drawn])
    step <- .lm.fit(root * design[drawn, ], root * fit$residuals[drawn])$coefficients
    coef(fit)[[2]] + sum(correction[2, ] * step)
  }
}

tasks <- list(
  fit = function() lmrob(y ~ m + x, rows, control = control),
  analysis = function() {
    a <- replicator(m ~ x)
    b <- replicator(y ~ m + x)
    boot.ci(boot(rows, function(data, drawn) a(drawn) * b(drawn), R = 5000), type = "perc")
  }
)
task <- tasks[[arguments[2]]]
repeats <- if (arguments[2] == "fit") 50 else 2
invisible(task())
cat(system.time(for (i in seq_len(repeats)) task())[["elapsed"]] / repeats)
