# Installs the pinned packages of inst/packages.csv. This runs in plain Rscript, without rpy2.

# `repositories` has the addresses named CRAN and INLA. `wanted` is among survey, INLA and SUMMER.
install_pinned <- function(pins, wanted, library, repositories, force = FALSE) {
  if ("SUMMER" %in% wanted) wanted <- c(wanted, "survey", "INLA")
  pins <- pins[pins$serves %in% wanted, ]
  dir.create(library, recursive = TRUE, showWarnings = FALSE)
  if (file.access(library, 2) != 0) stop("nothing can be written in ", library, call. = FALSE)
  .libPaths(c(library, .libPaths()))
  # INLA is a large download, and R allows a minute.
  options(timeout = max(3600, getOption("timeout")))
  for (pin in split(pins, seq_len(nrow(pins)))) {
    if (!force && has_version(pin) && loads(pin$package)) {
      message(pin$package, " ", pin$version, " is already installed.")
    } else {
      install_pin(pin, library, repositories)
    }
  }
}

has_version <- function(pin) {
  version <- installed_version(pin$package)
  !is.na(version) && utils::compareVersion(version, pin$version) == 0
}

# In a process of its own, so that no package is in use here while it is replaced.
loads <- function(package) {
  libraries <- paste0("R_LIBS=", shQuote(paste(.libPaths(), collapse = .Platform$path.sep)))
  check <- c("-e", shQuote("loadNamespace(commandArgs(TRUE))"), package)
  rscript <- file.path(R.home("bin"), "Rscript")
  system2(rscript, check, stdout = FALSE, stderr = FALSE, env = libraries) == 0
}

install_pin <- function(pin, library, repositories) {
  message("Installing ", pin$package, " ", pin$version)
  archive <- download_pin(pin, repositories[[pin$repository]])
  missing <- unmet_dependencies(archive, pin$package)
  if (length(missing)) {
    utils::install.packages(missing, library, repos = repositories[["CRAN"]])
  }
  # install.packages() only warns when it fails.
  failed <- FALSE
  withCallingHandlers(
    utils::install.packages(archive, library, repos = NULL, type = "source"),
    warning = function(warning) failed <<- TRUE
  )
  if (failed || !has_version(pin)) {
    stop(pin$package, " ", pin$version, " could not be installed; see above", call. = FALSE)
  }
}

# CRAN moves a version to its archive when a newer one comes.
download_pin <- function(pin, repository) {
  name <- paste0(pin$package, "_", pin$version, ".tar.gz")
  contrib <- utils::contrib.url(repository, "source")
  addresses <- c(file.path(contrib, name), file.path(contrib, "Archive", pin$package, name))
  archive <- file.path(tempdir(), name)
  reasons <- character()
  for (address in addresses) {
    reason <- tryCatch(
      if (utils::download.file(address, archive, quiet = TRUE, mode = "wb") != 0) address,
      condition = conditionMessage
    )
    if (is.null(reason)) {
      return(archive)
    }
    reasons <- c(reasons, reason)
  }
  stop(name, " could not be downloaded:\n  ", paste(reasons, collapse = "\n  "), call. = FALSE)
}

# The packages that an archive needs and that are absent or too old.
unmet_dependencies <- function(archive, package) {
  description <- file.path(package, "DESCRIPTION")
  utils::untar(archive, description, exdir = tempdir())
  fields <- read.dcf(file.path(tempdir(), description), c("Depends", "Imports", "LinkingTo"))
  entries <- gsub("[[:space:]]", "", unlist(strsplit(as.character(fields[!is.na(fields)]), ",")))
  entries <- entries[nzchar(entries)]
  names <- sub("[(].*", "", entries)
  oldest <- ifelse(grepl("(>", entries, fixed = TRUE), gsub(".*[(]>=?|[)]", "", entries), "0.0")
  unmet <- function(name, oldest) {
    version <- installed_version(name)
    name != "R" && (is.na(version) || utils::compareVersion(version, oldest) < 0)
  }
  unique(names[as.logical(Map(unmet, names, oldest))])
}
