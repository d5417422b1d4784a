# Joint draws from an INLA fit, ours or SUMMER's. Only Matrix is needed here, not INLA.
#
# `fit$misc$configs` has, for each point of INLA's integration over the hyperparameters, a weight
# and the mean and precision of the latent variables. `fit$pysae` says which of those is which.

draw_posterior <- function(fit, problem) {
  report_trouble(fit)
  settings <- problem$settings
  set.seed(settings$seed, "Mersenne-Twister", "Inversion", "Rejection")
  configs <- fit$misc$configs
  log_weight <- vapply(configs$config, function(config) config$log.posterior, 0)
  weight <- exp(log_weight - max(log_weight))
  point <- sample.int(length(weight), settings$draws, replace = TRUE, prob = weight)

  layout <- latent_layout(fit, settings$size)
  fixed <- matrix(0, length(layout$fixed), settings$draws)
  effect <- matrix(NA_real_, settings$size, settings$draws)
  for (k in sort(unique(point))) {
    sampler <- gaussian_sampler(configs$config[[k]], configs$constr)
    columns <- which(point == k)
    # In blocks, because the cluster effects are drawn too and may be many.
    for (block in split(columns, ceiling(seq_along(columns) * configs$n / 5e6))) {
      latent <- sampler(length(block))
      fixed[, block] <- latent[layout$fixed, ]
      effect[layout$areas, block] <- latent[layout$effect, ]
    }
  }

  posterior <- c(list(fixed = fit$pysae$fixed %*% fixed), hyperparameters(fit, point))
  # An iid effect that INLA was not told of has no data, and so follows its prior.
  for (area in setdiff(seq_len(settings$size), layout$areas)) {
    effect[area, ] <- stats::rnorm(settings$draws, sd = posterior$hyper$sd)
  }
  if (anyNA(effect) || anyNA(fixed)) stop("INLA's posterior has values that are not numbers")
  posterior$effect <- effect
  from_units(posterior, fit$pysae$units)
}

report_trouble <- function(fit) {
  if (!length(fit$misc$configs$config)) stop("INLA returned no posterior to draw from")
  if (isTRUE(fit$mode$mode.status > 0)) {
    warning("INLA is unsure that it found the mode of the hyperparameters; check with crosscheck")
  }
  said <- trimws(gsub("[*[:space:]]+", " ", paste(fit$misc$warnings, collapse = " ")))
  if (nzchar(said)) warning("INLA: ", said)
}

# Where the coefficients and the effect are among the latent variables, and the effect's areas.
latent_layout <- function(fit, size) {
  contents <- fit$misc$configs$contents
  # The linear predictors are listed, but have no place in the means and precisions.
  latent <- !contents$tag %in% c("APredictor", "Predictor")
  lengths <- contents$length[latent]
  stopifnot(sum(lengths) == fit$misc$configs$n)
  before <- stats::setNames(cumsum(lengths) - lengths, contents$tag[latent])
  fixed <- before[colnames(fit$pysae$fixed)] + 1
  stopifnot(!anyNA(fixed))
  # BYM2 has the whole effect first, and then its structured part.
  areas <- if (size > 0) utils::head(fit$summary.random[[fit$pysae$effect]]$ID, size)
  if (identical(fit$model.random[1], "SPDE2 model")) areas <- seq_len(size)
  list(fixed = fixed, areas = areas, effect = before[fit$pysae$effect] + seq_along(areas))
}

# A function that draws from N(improved mean, Q^-1), given the constraints A x = e.
gaussian_sampler <- function(config, constraints) {
  # INLA stores the upper triangle.
  precision <- Matrix::forceSymmetric(methods::as(config$Q, "CsparseMatrix"), "U")
  root <- Matrix::Cholesky(precision, LDL = FALSE, super = NA)
  constrained <- length(constraints$e) > 0
  if (constrained) {
    spread <- as.matrix(Matrix::solve(root, t(constraints$A)))
    gain <- spread %*% solve(constraints$A %*% spread, tol = 0)
  }
  function(number) {
    noise <- matrix(stats::rnorm(nrow(precision) * number), ncol = number)
    permuted <- Matrix::solve(root, noise, system = "Lt")
    draws <- as.matrix(Matrix::solve(root, permuted, system = "Pt")) + config$improved.mean
    if (constrained) draws - gain %*% (constraints$A %*% draws - constraints$e) else draws
  }
}

# Our name for one of INLA's hyperparameters, and the function from its internal scale to ours.
hyperparameter <- function(tag) {
  sd_of <- function(log_precision) exp(-log_precision / 2)
  known <- list(
    list(pattern = "precision for the Gaussian", name = "residual_sd", value = sd_of),
    list(pattern = "precision for cluster$", name = "cluster_sd", value = sd_of),
    list(pattern = "precision for", name = "sd", value = sd_of),
    list(pattern = "phi for", name = "phi", value = stats::plogis),
    list(pattern = "overdispersion", name = "icc", value = stats::plogis),
    list(pattern = "range\\) for", name = "range", value = exp),
    list(pattern = "stdev\\) for", name = "sd", value = exp)
  )
  found <- Find(function(entry) grepl(entry$pattern, tag, ignore.case = TRUE), known)
  if (is.null(found)) stop("INLA has a hyperparameter that pysae does not know: ", tag)
  found
}

hyperparameters <- function(fit, point) {
  hyper <- marginals <- list()
  tags <- names(fit$internal.marginals.hyperpar)
  for (j in seq_along(tags)) {
    entry <- hyperparameter(tags[j])
    theta <- vapply(fit$misc$configs$config, function(config) config$theta[j], 0)
    hyper[[entry$name]] <- entry$value(unname(theta)[point])
    quantiles <- density_quantiles(fit$internal.marginals.hyperpar[[j]])
    marginals[[entry$name]] <- sort(entry$value(quantiles))
  }
  list(hyper = hyper, marginals = marginals)
}

# The quantiles 0.001 to 0.999 of a density that is given as columns x and y.
density_quantiles <- function(density) {
  density <- density[density[, 2] > 0, , drop = FALSE]
  x <- seq(min(density[, 1]), max(density[, 1]), length.out = 4096)
  y <- exp(stats::splinefun(density[, 1], log(density[, 2]), method = "natural")(x))
  mass <- cumsum(c(0, y[-1] + y[-length(y)]))
  stats::approx(mass / max(mass), x, seq_len(999) / 1000, ties = "ordered")$y
}
