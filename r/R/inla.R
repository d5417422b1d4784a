# The latent Gaussian model, fitted by R-INLA.
#
# A problem is a list of data frames:
#   settings      one row: likelihood, effect, size (areas or vertices), draws, seed
#   observations  y; trials or variance; area; cluster; the covariates x1, x2, ...
#   fixed         each covariate's column and name, and the mean and variance of its normal prior
#   pc_priors     P(sd > u) = alpha for each SD; P(phi < u) = alpha; P(range < u) = alpha
#   icc_prior     the mean and variance of logit(icc), for the beta-binomial
#   neighbours, phi_prior               for BYM2: pairs of areas; the log-density of logit(phi)
#   vertices, triangles, projection     for SPDE: the mesh in km; each observation's vertices

inla_posterior <- function(problem) {
  draw_posterior(inla_fit(problem), problem)
}

inla_fit <- function(problem) {
  units <- outcome_units(problem)
  problem <- in_units(problem, units)
  rows <- problem$observations
  fixed <- problem$fixed
  # The formula's environment holds the graph, the SPDE model and the priors that it names.
  parts <- list2env(c(effect_parts(problem), cluster_parts(problem)), parent = .BaseNamespaceEnv)
  terms <- c(fixed$column, parts$effect_term, parts$cluster_term)
  data <- as.list(rows)
  predictor <- list(compute = FALSE)
  if (problem$settings$effect == "spde") {
    stack <- spde_stack(problem)
    data <- INLA::inla.stack.data(stack)
    predictor$A <- INLA::inla.stack.A(stack)
  }
  arguments <- list(
    formula = stats::reformulate(terms, "y", intercept = FALSE, env = parts),
    data = data,
    control.predictor = predictor,
    control.fixed = list(
      mean = as.list(stats::setNames(fixed$mean, fixed$column)),
      prec = as.list(stats::setNames(1 / fixed$variance, fixed$column))
    ),
    # Results vary from run to run with more threads, or if INLA picks its methods by timing them.
    control.compute = list(config = TRUE, internal.opt = FALSE),
    num.threads = "1:1"
  )
  fit <- running_inla(do.call(INLA::inla, c(arguments, likelihood_arguments(problem))))
  fit$call <- NULL
  fit$pysae <- list(units = units, effect = "area", fixed = diagonal_map(fixed$column))
  fit
}

# Evaluates `code`, which calls INLA.
running_inla <- function(code) {
  # INLA runs a shell command and searches the libraries each time that it reads one of its options,
  # which is half the time of a small fit. The answers cannot change, so ask once.
  inla <- asNamespace("INLA")
  slow <- c("inla.getOption.default", "inla.call.builtin", "inla.fmesher.call.builtin")
  originals <- mget(intersect(slow, names(inla)), inla)
  constants <- lapply(originals, function(original) {
    value <- NULL
    function() {
      if (is.null(value)) value <<- original()
      value
    }
  })
  rebind(constants, inla)
  on.exit(rebind(originals, inla))
  tryCatch(code, error = function(error) {
    # The fault may lie with the installation and not with the model.
    require_inla_program()
    stop(error)
  })
}

rebind <- function(functions, namespace) {
  for (name in names(functions)) {
    unlockBinding(name, namespace)
    assign(name, functions[[name]], namespace)
    lockBinding(name, namespace)
  }
}

# Our coefficients (rows) as sums of INLA's (named columns).
diagonal_map <- function(columns) {
  structure(diag(length(columns)), dimnames = list(NULL, columns))
}

pc_prior <- function(problem, parameter) {
  row <- problem$pc_priors[problem$pc_priors$parameter == parameter, ]
  c(row$u, row$alpha)
}

pc_precision <- function(problem, parameter) {
  start <- -2 * log(starting_sd(problem, parameter))
  list(prec = list(prior = "pc.prec", param = pc_prior(problem, parameter), initial = start))
}

# INLA starts its search for the mode from an SD of 0.14. A likelier start halves its work.
starting_sd <- function(problem, parameter) {
  prior <- pc_prior(problem, parameter)
  spread <- if (problem$settings$likelihood == "gaussian") stats::sd(problem$observations$y) else 1
  candidates <- c(0.6 * spread, 2 * prior[1] / -log(prior[2]))
  min(candidates[which(candidates > 0)])
}

likelihood_arguments <- function(problem) {
  rows <- problem$observations
  if (problem$settings$likelihood == "binomial") {
    return(list(family = "binomial", Ntrials = rows$trials))
  }
  if (problem$settings$likelihood == "beta-binomial") {
    icc <- problem$icc_prior
    prior <- c(icc$mean, 1 / icc$variance)
    hyper <- list(rho = list(prior = "gaussian", param = prior, initial = -2))
    return(
      list(family = "betabinomial", Ntrials = rows$trials, control.family = list(hyper = hyper))
    )
  }
  if (is.null(rows$variance)) {
    hyper <- pc_precision(problem, "residual_sd")
    return(list(family = "gaussian", control.family = list(hyper = hyper)))
  }
  hyper <- list(prec = list(initial = 0, fixed = TRUE))
  list(family = "gaussian", scale = 1 / rows$variance, control.family = list(hyper = hyper))
}
