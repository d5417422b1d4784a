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
  fit <- checking_program(do.call(INLA::inla, c(arguments, likelihood_arguments(problem))))
  fit$call <- NULL
  fit$pysae <- list(units = units, effect = "area", fixed = diagonal_map(fixed$column))
  fit
}

# Evaluates `code`. If that fails, the fault may lie with the installation and not with the model.
checking_program <- function(code) {
  tryCatch(code, error = function(error) {
    require_inla_program()
    stop(error)
  })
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
  list(prec = list(prior = "pc.prec", param = pc_prior(problem, parameter)))
}

likelihood_arguments <- function(problem) {
  rows <- problem$observations
  if (problem$settings$likelihood == "binomial") {
    return(list(family = "binomial", Ntrials = rows$trials))
  }
  if (problem$settings$likelihood == "beta-binomial") {
    icc <- problem$icc_prior
    hyper <- list(rho = list(prior = "gaussian", param = c(icc$mean, 1 / icc$variance)))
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

effect_parts <- function(problem) {
  switch(problem$settings$effect,
    none = list(),
    iid = list(
      effect_term = "f(area, model = 'iid', values = areas, hyper = hyper)",
      areas = seq_len(problem$settings$size),
      hyper = pc_precision(problem, "sd")
    ),
    bym2 = list(
      effect_term = "f(area, model = 'bym2', graph = graph, scale.model = TRUE, hyper = hyper)",
      graph = adjacency_matrix(problem),
      hyper = c(pc_precision(problem, "sd"), phi_table(problem))
    ),
    spde = list(
      effect_term = "f(area, model = spde)",
      spde = INLA::inla.spde2.pcmatern(
        exact_mesh(problem),
        alpha = 2, prior.range = pc_prior(problem, "range"), prior.sigma = pc_prior(problem, "sd")
      )
    )
  )
}

cluster_parts <- function(problem) {
  if (is.null(problem$observations$cluster)) {
    return(list())
  }
  list(
    cluster_term = "f(cluster, model = 'iid', hyper = cluster_hyper)",
    cluster_hyper = pc_precision(problem, "cluster_sd")
  )
}

adjacency_matrix <- function(problem) {
  pairs <- problem$neighbours
  Matrix::sparseMatrix(
    i = c(pairs$first, pairs$second), j = c(pairs$second, pairs$first), x = 1,
    dims = rep(problem$settings$size, 2)
  )
}

# INLA's own PC prior of phi, already tabulated: INLA takes ten times as long over that as the fit.
phi_table <- function(problem) {
  numbers <- sprintf("%.10g", c(problem$phi_prior$logit_phi, problem$phi_prior$log_density))
  list(phi = list(prior = paste(c("table:", numbers), collapse = " "), param = numeric()))
}

# The given triangulation, with no edge flipped and no vertex added, merged or moved.
exact_mesh <- function(problem) {
  vertices <- unname(as.matrix(problem$vertices))
  triangles <- unname(as.matrix(problem$triangles))
  side <- function(corner) {
    vertices[triangles[, corner], , drop = FALSE] - vertices[triangles[, 1], , drop = FALSE]
  }
  clockwise <- side(2)[, 1] * side(3)[, 2] < side(2)[, 2] * side(3)[, 1]
  triangles[clockwise, 2:3] <- triangles[clockwise, 3:2]
  mesh <- fmesher::fm_rcdt_2d_inla(
    loc = vertices, tv = triangles, extend = FALSE, refine = FALSE, delaunay = FALSE
  )
  same <- mesh$n == nrow(vertices) && all(mesh$loc[, 1:2] == vertices) &&
    nrow(mesh$graph$tv) == nrow(triangles) && all(mesh$graph$tv == triangles)
  if (!same) stop("fmesher changed the mesh that it was given")
  mesh
}

spde_stack <- function(problem) {
  rows <- problem$observations
  size <- problem$settings$size
  projection <- Matrix::sparseMatrix(
    i = problem$projection$observation, j = problem$projection$vertex,
    x = problem$projection$weight, dims = c(nrow(rows), size)
  )
  INLA::inla.stack(
    data = list(y = rows$y),
    A = list(projection, 1),
    effects = list(
      list(area = seq_len(size)),
      rows[intersect(names(rows), c("cluster", problem$fixed$column))]
    ),
    compress = FALSE, remove.unused = FALSE
  )
}
