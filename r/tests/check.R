# lintr and testthat on this package, which need not be installed: Rscript r/tests/check.R

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
package <- dirname(dirname(normalizePath(gsub("~+~", " ", script, fixed = TRUE))))

# With the package loaded, lintr finds names that are used and nowhere defined.
pkgload::load_all(package, quiet = TRUE, attach_testthat = TRUE)
linters <- lintr::linters_with_defaults(line_length_linter = lintr::line_length_linter(100))
lints <- lintr::lint_dir(package, linters = linters)
print(lints)
cat("lintr:", length(lints), "lints\n")

testthat::test_dir(
  file.path(package, "tests", "testthat"),
  env = new.env(parent = asNamespace("pysae")), reporter = "check"
)
quit(status = as.integer(length(lints) > 0))
