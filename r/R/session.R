# The worker's R session: every call finds it as the first call did.

start_session <- function(site_libraries) {
  use_utf8()
  if (nzchar(site_libraries)) {
    folders <- function(text) {
      normalizePath(strsplit(text, .Platform$path.sep, fixed = TRUE)[[1]], mustWork = FALSE)
    }
    wanted <- c(Sys.getenv(c("R_LIBS", "R_LIBS_USER")), site_libraries)
    unwanted <- setdiff(normalizePath(.Library.site), unlist(lapply(wanted, folders)))
    .libPaths(setdiff(.libPaths(), unwanted), include.site = FALSE)
  }
  # A profile may have set these, and they would turn warnings into errors, or garble numbers.
  options(warn = 0, OutDec = ".", error = NULL)
  invisible()
}

# Calls the function `name`, and returns its value or its error, and its warnings. Never fails.
answer <- function(name, arguments, needs) {
  warnings <- character()
  keep <- function(condition) {
    warnings <<- c(warnings, trimws(conditionMessage(condition)))
    tryInvokeRestart("muffleWarning")
  }
  reply <- tryCatch(
    {
      for (package in needs) require_package(package)
      target <- get(name, mode = "function")
      value <- withCallingHandlers(isolated(do.call(target, arguments)), warning = keep)
      list(value = portable(value))
    },
    pysae_unusable = function(error) {
      list(error = conditionMessage(error), part = error$part, state = error$state)
    },
    error = function(error) list(error = trimws(conditionMessage(error)))
  )
  c(reply, list(warnings = unique(warnings[nzchar(warnings)])))
}

# Evaluates `code`, and then undoes what it did to the session.
isolated <- function(code) {
  folder <- getwd()
  globals <- ls(globalenv(), all.names = TRUE)
  files <- list.files(tempdir(check = TRUE), full.names = TRUE)
  attached <- search()
  on.exit({
    setwd(folder)
    for (name in setdiff(search(), attached)) {
      suppressWarnings(detach(name, character.only = TRUE, force = TRUE))
    }
    RNGkind("default", "default", "default")
    rm(list = setdiff(ls(globalenv(), all.names = TRUE), globals), envir = globalenv())
    unlink(setdiff(list.files(tempdir(), full.names = TRUE), files), recursive = TRUE)
  })
  keeping_options(code)
}

keeping_options <- function(code) {
  before <- options()
  packages <- loadedNamespaces()
  on.exit({
    now <- options()
    options(before[!mapply(identical, before, now[names(before)])])
    # A package that has just been loaded relies on the options that it added.
    if (all(loadedNamespaces() %in% packages)) {
      added <- setdiff(names(now), names(before))
      options(named(vector("list", length(added)), added))
    }
  })
  code
}

call_file <- function(path, name, arguments) {
  definitions <- new.env(parent = globalenv())
  source(path, local = definitions, encoding = "UTF-8")
  do.call(get(name, definitions, mode = "function", inherits = FALSE), arguments)
}
