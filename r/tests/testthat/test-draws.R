test_that("draws have the conditional mean and covariance, and meet the constraint", {
  # An arrow matrix, which the factorisation reorders.
  precision <- diag(c(6, 1, 2, 3))
  precision[1, -1] <- precision[-1, 1] <- 0.8
  upper <- which(upper.tri(precision, diag = TRUE) & precision != 0, arr.ind = TRUE)
  stored <- Matrix::sparseMatrix(upper[, 1], upper[, 2], x = precision[upper])
  constraint <- list(A = matrix(c(0, 1, 1, 1), 1), e = 0)
  sampler <- gaussian_sampler(list(Q = stored, improved.mean = c(5, 1, -3, 2)), constraint)
  set.seed(1)
  draws <- sampler(2e5)
  # The same distribution, from a basis of the constraint's null space.
  basis <- cbind(c(1, 0, 0, 0), c(0, 1, -1, 0), c(0, 0, 1, -1))
  covariance <- basis %*% solve(t(basis) %*% precision %*% basis, t(basis))
  expect_lt(max(abs(constraint$A %*% draws)), 1e-12)
  expect_lt(max(abs(rowMeans(draws) - c(5, 1, -3, 2))), 0.01)
  expect_lt(max(abs(stats::cov(t(draws)) - covariance)), 0.005)
})

test_that("a tabulated normal density has normal quantiles", {
  x <- seq(-6, 6, length.out = 43)
  quantiles <- density_quantiles(cbind(x, 3 * stats::dnorm(x)))
  expect_equal(quantiles, stats::qnorm(1:999 / 1000), tolerance = 1e-4)
})

test_that("an unknown hyperparameter is an error, not a guess", {
  expect_identical(hyperparameter("Log precision for cluster")$name, "cluster_sd")
  expect_equal(hyperparameter("Log precision for area")$value(log(4)), 0.5)
  expect_error(hyperparameter("Rho_intern for time"), "does not know")
})

test_that("trouble in a fit is passed on", {
  fit <- list(misc = list(configs = list(config = list(1))), mode = list(mode.status = 1))
  expect_warning(report_trouble(fit), "unsure that it found the mode")
  expect_error(report_trouble(list()), "no posterior")
})

test_that("a Gaussian outcome and its priors change units together", {
  problem <- list(
    settings = data.frame(likelihood = "gaussian"),
    observations = data.frame(y = c(49900, 50000, 50100), variance = 400, x1 = 1),
    fixed = data.frame(mean = c(50200, 300), variance = 1e4),
    pc_priors = data.frame(parameter = c("sd", "range"), u = c(200, 50))
  )
  units <- outcome_units(problem)
  scaled <- in_units(problem, units)
  expect_equal(scaled$observations, data.frame(y = -1:1, variance = 0.04, x1 = 1))
  expect_equal(scaled$fixed, data.frame(mean = 2:3, variance = 1))
  expect_equal(scaled$pc_priors$u, c(2, 50))
  back <- from_units(list(fixed = matrix(2:3), effect = matrix(1), hyper = list(range = 5)), units)
  expect_equal(unlist(back, use.names = FALSE), c(50200, 300, 100, 5))
})
