# The random effects of the model in inla.R: each term of its formula, and what the term names.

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
    spde = list(effect_term = "f(area, model = spde)", spde = matern_model(problem))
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
  x <- problem$phi_prior$logit_phi
  y <- problem$phi_prior$log_density
  # INLA continues a table in a straight line. The prior is cut at the top, so it must fall there.
  past <- cumsum(diff(x)[1] * 1.3^(0:20))
  x <- c(x, x[length(x)] + past)
  y <- c(y, y[length(y)] - 5 * past^2)
  table <- paste(c("table:", sprintf("%.10g", c(x, y))), collapse = " ")
  list(phi = list(prior = table, param = numeric(), initial = 0.5))
}

matern_model <- function(problem) {
  range <- pc_prior(problem, "range")
  spde <- INLA::inla.spde2.pcmatern(
    exact_mesh(problem),
    alpha = 2, prior.range = range, prior.sigma = pc_prior(problem, "sd")
  )
  spde$f$hyper.default$theta1$initial <- log(range[1] * log(range[2]) / log(0.5))
  spde$f$hyper.default$theta2$initial <- log(starting_sd(problem, "sd"))
  spde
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
  mesh <- fmesher::fm_rcdt_2d_inla(loc = vertices, tv = triangles, extend = FALSE, refine = FALSE)
  if (mesh$n != nrow(vertices) || any(mesh$loc[, 1:2] != vertices)) {
    stop("fmesher changed the vertices of the mesh; two may be in one place")
  }
  # fmesher flips edges until a mesh is Delaunay. The finite elements read only `loc` and `tv`.
  mesh$graph$tv <- triangles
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
