# Design-based steps, by the survey package.
#
# A problem is a list of data frames. `settings` has one row. `observations` has y, weight, cluster
# and stratum, and either domain (NA for a row in none) or the covariates x1, x2, ...

with_survey_options <- function(lonely, code) {
  before <- options(
    survey.lonely.psu = lonely, survey.adjust.domain.lonely = FALSE,
    survey.ultimate.cluster = FALSE, survey.multicore = FALSE
  )
  on.exit(options(before))
  code
}

survey_design <- function(rows) {
  survey::svydesign(
    ids = ~cluster, strata = ~stratum, weights = ~weight, data = rows,
    # Clusters are known to lie within strata, and the check makes a table of all pairs.
    check.strata = FALSE,
    # survey accepts a sample of one cluster only if it is declared as nested.
    nest = all(rows$cluster == rows$cluster[1])
  )
}

# The same numbers as svyby(~y, ~domain, design, svymean), which scans every row for each domain
# and builds a matrix of all pairs of domains.
survey_means <- function(problem) {
  rows <- problem$observations
  design <- survey_design(rows[c("weight", "cluster", "stratum")])
  members <- split(seq_len(nrow(rows)), factor(rows$domain, seq_len(problem$settings$domains)))
  estimate <- function(member) {
    if (!any(rows$weight[member] > 0)) {
      return(c(NaN, NaN))
    }
    result <- survey::svymean(rows$y[member], design[member, ])
    c(stats::coef(result), stats::vcov(result))
  }
  values <- with_survey_options(problem$settings$lonely, vapply(members, estimate, numeric(2)))
  list(mean = unname(values[1, ]), variance = unname(values[2, ]))
}

survey_by <- function(problem) {
  design <- survey_design(problem$observations)
  with_survey_options(
    problem$settings$lonely,
    survey::svyby(~y, ~domain, design, survey::svymean, na.rm.by = TRUE)
  )
}

survey_glm <- function(problem) {
  design <- survey_design(problem$observations)
  formula <- stats::reformulate(problem$fixed$column, "y", intercept = FALSE)
  family <- if (problem$settings$logistic) stats::quasibinomial() else stats::gaussian()
  fit <- with_survey_options(
    problem$settings$lonely,
    survey::svyglm(formula, design, family = family, epsilon = 1e-12, maxit = 100)
  )
  if (!fit$converged) stop("svyglm did not converge")
  if (fit$rank < nrow(problem$fixed)) stop("svyglm found that the covariates are collinear")
  fit
}

survey_coefficients <- function(problem) {
  unname(stats::coef(survey_glm(problem)))
}
