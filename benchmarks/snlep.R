# mgcv's REML fits of the SNLEP's model: logit(p) = x beta + z gamma + an effect for each area.
# `fitter` is "gam", which maximises a Laplace approximation, or "bam", which iterates PQL.
fit_mgcv <- function(share, size, x, z, fitter) {
  sampled <- which(size > 0)
  # mgcv wants at least as many rows as coefficients, so some areas are split over two rows.
  rows <- c(sampled, rep_len(sampled, ncol(x) + ncol(z)))
  data <- list(share = share[rows], x = x[rows, ], z = z[rows, ], area = factor(rows))
  data$size <- size[rows] / tabulate(rows)[rows]
  fit_with <- getExportedValue("mgcv", fitter)
  seconds <- system.time(
    fit <- fit_with(
      share ~ x + z + s(area, bs = "re") - 1,
      family = quasibinomial(), scale = 1, data = data, weights = size,
      paraPen = list(z = list(diag(ncol(z)))),
      method = if (fitter == "gam") "REML" else "fREML"
    )
  )[["elapsed"]]
  list(seconds = seconds, fitted = as.numeric(fitted(fit))[seq_along(sampled)])
}
