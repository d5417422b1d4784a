# Run by `pysae setup-r` as: Rscript setup.R PACKAGE PINS LIBRARY CRAN INLA FORCE WANTED...

arguments <- commandArgs(trailingOnly = TRUE)
for (file in c("packages.R", "setup.R")) source(file.path(arguments[1], "R", file))

# "-" stands for the library that R keeps for this user.
folder <- arguments[3]
if (folder == "-") folder <- strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep)[[1]][1]

install_pinned(
  pins = utils::read.csv(arguments[2], colClasses = "character"),
  wanted = arguments[-(1:6)],
  library = path.expand(folder),
  repositories = c(CRAN = arguments[4], INLA = arguments[5]),
  force = as.logical(arguments[6])
)
message("The packages are in ", folder, " or in R's own libraries.")
