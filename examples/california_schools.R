# Writes the survey package's `api` data as CSV files, into the folder that is named.
folder <- commandArgs(trailingOnly = TRUE)[[1]]
api <- new.env()
utils::data("api", package = "survey", envir = api)
for (name in c("apipop", "apistrat")) {
  utils::write.csv(api[[name]], file.path(folder, paste0(name, ".csv")), row.names = FALSE)
}
