# INLA's starting values, step lengths and the 1e-4 that it adds to a constrained effect's precision
# all suit an outcome near 0 with a spread near 1. So a Gaussian outcome is fitted as
# (y - origin) / unit, with its priors to match, and the draws are put back. The model is the same.

# Round numbers, which are 0 and 1 for an outcome such as a logit.
outcome_units <- function(problem) {
  rows <- problem$observations
  if (problem$settings$likelihood != "gaussian") {
    return(list(origin = 0, unit = 1))
  }
  spreads <- c(stats::sd(rows$y), sqrt(stats::median(c(rows$variance, numeric()))), 1)
  unit <- 10^round(log10(spreads[which(spreads > 0)[1]]))
  origin <- if (has_intercept(problem)) 10 * unit * round(mean(rows$y) / (10 * unit)) else 0
  list(origin = origin, unit = unit)
}

has_intercept <- function(problem) {
  all(problem$observations$x1 == 1)
}

in_units <- function(problem, units) {
  rows <- problem$observations
  rows$y <- (rows$y - units$origin) / units$unit
  if (!is.null(rows$variance)) rows$variance <- rows$variance / units$unit^2
  problem$observations <- rows
  problem$fixed$mean[1] <- problem$fixed$mean[1] - units$origin
  problem$fixed$mean <- problem$fixed$mean / units$unit
  problem$fixed$variance <- problem$fixed$variance / units$unit^2
  is_sd <- endsWith(as.character(problem$pc_priors$parameter), "sd")
  problem$pc_priors$u[is_sd] <- problem$pc_priors$u[is_sd] / units$unit
  problem
}

from_units <- function(posterior, units) {
  if (units$unit != 1) posterior$effect <- posterior$effect * units$unit
  posterior$fixed <- posterior$fixed * units$unit
  posterior$fixed[1, ] <- posterior$fixed[1, ] + units$origin
  for (name in grep("sd$", names(posterior$hyper), value = TRUE)) {
    posterior$hyper[[name]] <- posterior$hyper[[name]] * units$unit
    posterior$marginals[[name]] <- posterior$marginals[[name]] * units$unit
  }
  posterior
}
