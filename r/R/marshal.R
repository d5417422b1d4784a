# R's half of marshalling. Python hands over whole buffers, and these give them their shape.

named <- function(items, labels) {
  names(items) <- labels
  items
}

as_table <- function(columns, labels) {
  list2DF(named(columns, labels))
}

as_factor <- function(codes, labels, ordered) {
  attributes(codes) <- list(levels = labels, class = c(if (ordered) "ordered", "factor"))
  codes
}

# `bytes` holds UTF-8 strings, each ended by a zero byte.
unpack_text <- function(bytes, absent, ascii = FALSE) {
  text <- readBin(bytes, "character", length(absent))
  # Marking makes every string again, and ASCII needs no mark.
  if (!ascii) Encoding(text) <- "UTF-8"
  text[absent] <- NA
  text
}

pack_text <- function(text) {
  text <- enc2utf8(as.vector(text))
  absent <- is.na(text)
  text[absent] <- ""
  invalid <- !validUTF8(text)
  text[invalid] <- iconv(text[invalid], "UTF-8", "UTF-8", sub = "byte")
  list(writeBin(text, raw(), useBytes = TRUE), absent)
}

# A value as lists, data frames and plain vectors, or an error if it is anything else.
portable <- function(value) {
  if (is.null(value) || is.factor(value)) {
    return(value)
  }
  if (is.data.frame(value)) {
    if (any(vapply(value, function(column) is.list(column) || NCOL(column) != 1, NA))) {
      stop("a data frame with a list or a matrix for a column cannot be sent to Python")
    }
    return(as_table(lapply(value, portable), names(value)))
  }
  if (is.list(value)) {
    if (anyDuplicated(names(value))) {
      stop("a list whose names repeat cannot be sent to Python")
    }
    return(lapply(unclass(value), portable))
  }
  if (!typeof(value) %in% c("logical", "integer", "double", "character")) {
    stop("a value of class ", class(value)[1], " cannot be sent to Python")
  }
  value
}
