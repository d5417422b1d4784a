by_area <- function(rows, lonely) {
  options(survey.lonely.psu = lonely)
  design <- survey::svydesign(~cluster, strata = ~stratum, weights = ~w, data = rows)
  means <- lapply(sort(unique(rows$area)), function(area) {
    survey::svymean(~y, design[rows$age < 50 & rows$area == area, ], deff = "replace")
  })
  each <- function(part) vapply(means, function(mean) as.numeric(part(mean)), numeric(1))
  list(mean = each(coef), se = each(survey::SE), deff = each(survey::deff))
}
