test_that("means equal svyby's on survey's own cluster sample", {
  api <- new.env()
  utils::data("api", package = "survey", envir = api)
  schools <- api$apiclus1
  design <- survey::svydesign(~dnum, weights = ~pw, data = schools)
  expected <- survey::svyby(~api00, ~stype, design, survey::svymean)
  means <- survey_means(list(
    settings = data.frame(domains = 4, lonely = "fail"),
    observations = data.frame(
      y = schools$api00, weight = schools$pw, cluster = schools$dnum, stratum = 1,
      domain = as.integer(schools$stype)
    )
  ))
  expect_equal(means$mean, c(expected$api00, NaN), tolerance = 1e-12)
  expect_equal(means$variance, c(expected$se^2, NaN), tolerance = 1e-12)
})

test_that("the lonely policy holds only for the call", {
  before <- getOption("survey.lonely.psu")
  expect_identical(with_survey_options("average", getOption("survey.lonely.psu")), "average")
  expect_identical(getOption("survey.lonely.psu"), before)
})
