# The plain scripts that a reader of the papers would write. Each goes from data in memory to the
# table of areas, and `time_baseline` gives its seconds and those of INLA's compiled core.

summarise <- function(draws) {
  data.frame(
    mean = rowMeans(draws), sd = apply(draws, 1, sd),
    t(apply(draws, 1, quantile, c(0.025, 0.5, 0.975)))
  )
}

direct <- function(input) {
  options(survey.lonely.psu = "adjust")
  design <- survey::svydesign(~cluster, strata = ~stratum, weights = ~weight, data = input$children)
  list(table = survey::svyby(~y, ~area, design, survey::svymean), core = NA)
}

graph_of <- function(input) {
  size <- nrow(input$frame)
  Matrix::sparseMatrix(input$pairs$a, input$pairs$b, x = 1, dims = c(size, size))
}

sd_prior <- list(prior = "pc.prec", param = c(1, 0.05))
bym2_prior <- list(prec = sd_prior, phi = list(prior = "pc", param = c(0.5, 0.5)))

fit_and_draw <- function(formula, data, ...) {
  fit <- INLA::inla(formula,
    data = data, control.fixed = list(prec = 0.001, prec.intercept = 0.001),
    control.compute = list(config = TRUE), ...
  )
  samples <- INLA::inla.posterior.sample(1000, fit)
  latent <- sapply(samples, function(sample) sample$latent)
  tags <- sub(":[0-9]+$", "", rownames(samples[[1]]$latent))
  list(
    part = function(name) latent[tags == name, ],
    hyper = function(name) sapply(samples, function(sample) sample$hyperpar[[name]]),
    core = fit$cpu.used[["Running"]]
  )
}

# The logistic-normal mean by the usual closed approximation, which is cheaper than quadrature.
marginal_risk <- function(eta, fit) {
  variance <- 1 / fit$hyper("Precision for cluster")
  plogis(sweep(eta, 2, sqrt(1 + (16 * sqrt(3) / (15 * pi))^2 * variance), "/"))
}

fay_herriot <- function(input) {
  means <- direct(input)$table
  data <- list(
    y = qlogis(means$y), area = means$area, graph = graph_of(input),
    precision = (means$y * (1 - means$y) / means$se)^2
  )
  fit <- fit_and_draw(
    y ~ 1 + f(area, model = "bym2", graph = graph, scale.model = TRUE, hyper = bym2_prior), data,
    scale = data$precision,
    control.family = list(hyper = list(prec = list(initial = 0, fixed = TRUE)))
  )
  list(table = summarise(plogis(fit$part("Predictor"))), core = fit$core)
}

unit_level <- function(input) {
  fit <- fit_and_draw(
    y ~ urban + f(area, model = "bym2", graph = graph, scale.model = TRUE, hyper = bym2_prior) +
      f(cluster, hyper = list(prec = sd_prior)),
    c(input$clusters, list(graph = graph_of(input))),
    family = "binomial", Ntrials = input$clusters$n
  )
  share <- input$frame$urban_share
  rural <- sweep(fit$part("area")[seq_along(share), ], 2, fit$part("(Intercept)"), "+")
  urban <- sweep(rural, 2, fit$part("urban"), "+")
  draws <- share * marginal_risk(urban, fit) + (1 - share) * marginal_risk(rural, fit)
  list(table = summarise(draws), core = fit$core)
}

spde <- function(input) {
  mesh <- fmesher::fm_rcdt_2d_inla(loc = input$vertices, tv = input$triangles, delaunay = FALSE)
  matern <- INLA::inla.spde2.pcmatern(mesh, prior.range = c(333, 0.5), prior.sigma = c(0.5, 0.5))
  rows <- input$clusters
  stack <- INLA::inla.stack(
    data = list(y = rows$y), A = list(INLA::inla.spde.make.A(mesh, input$places), 1),
    effects = list(
      field = seq_len(mesh$n), data.frame(intercept = 1, urban = rows$urban, cluster = rows$cluster)
    )
  )
  fit <- fit_and_draw(
    y ~ -1 + intercept + urban + f(field, model = matern) +
      f(cluster, hyper = list(prec = sd_prior)),
    INLA::inla.stack.data(stack, matern = matern),
    family = "binomial", Ntrials = rows$n, control.predictor = list(A = INLA::inla.stack.A(stack))
  )
  units <- input$units
  eta <- as.matrix(INLA::inla.spde.make.A(mesh, input$unit_places) %*% fit$part("field")) +
    cbind(1, units$urban) %*% rbind(fit$part("intercept"), fit$part("urban"))
  totals <- rowsum(units$size, units$area)[, 1]
  draws <- rowsum(units$size * marginal_risk(eta, fit), units$area) / totals
  list(table = summarise(draws), core = fit$core)
}

time_baseline <- function(work, ...) {
  input <- list(...)
  if (work != "direct") suppressPackageStartupMessages(library(INLA))
  took <- system.time(result <- get(work)(input))[["elapsed"]]
  list(seconds = took, core = as.numeric(result$core), mean = result$table[[1 + (work == "direct")]])
}
