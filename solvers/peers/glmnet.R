# Fits glmnet at falling weights, once for each effort. glmnet.py writes the inputs.

suppressPackageStartupMessages(library(glmnet))
numbers <- function(name) readBin(paste0(name, ".bin"), "double", file.size(paste0(name, ".bin")) / 8)
word <- function(name) readLines(paste0(name, ".txt"))

shape <- numbers("shape")
if (file.exists("A.bin")) {
  A <- matrix(numbers("A"), shape[1])
} else {
  A <- sparseMatrix(numbers("A_rows"), numbers("A_columns"), x = numbers("A_values"), dims = shape)
}
colnames(A) <- paste0("V", seq_len(shape[2]))  # or glmnet would make them in each call
family <- word("family")
b <- numbers("b")
if (family == "binomial") b <- cbind(b < 0, b > 0) + 0  # as counts, a class may have one row
weights <- numbers("weights")
lambda <- numbers("lambda")
alpha <- numbers("alpha")
intercept <- numbers("intercept") == 1
lower <- numbers("lower")
updates <- word("updates")
thresholds <- numbers("thresholds")
most_active <- numbers("most_active")

glmnet.control(fdev = 0, devmax = 1)  # or it would end a path once the fit hardly improves
TOO_MANY_ACTIVE <- -10000  # error codes below this say that pmax was exceeded

timed_fit <- function(threshold) {
  gc(full = FALSE)  # the last call's garbage is not this one's to collect
  started <- Sys.time()
  fit <- suppressWarnings(glmnet(
    A, b, family, weights, alpha = alpha, lambda = lambda, standardize = FALSE,
    intercept = intercept, thresh = threshold, pmax = most_active, lower.limits = lower,
    type.gaussian = updates
  ))
  fit$seconds <- as.double(Sys.time() - started, units = "secs")
  if (fit$jerr >= TOO_MANY_ACTIVE || most_active == shape[2]) return(fit)
  most_active <<- min(4 * most_active, shape[2])
  timed_fit(threshold)
}

# A tiny fit makes R load the code that the first call would otherwise be charged for.
tiny <- cbind(c(1, 0, 2, 1), c(0, 1, 1, 3))
if (!is.matrix(A)) tiny <- as(tiny, "CsparseMatrix")
invisible(suppressWarnings(glmnet(tiny, c(0, 1, 0, 1), family, lambda = 0.1)))

requests <- file("stdin", "r")
repeat {
  threshold <- thresholds[numbers("effort") + 1]
  fit <- if (!is.na(threshold)) timed_fit(threshold)
  if (is.null(fit) || fit$jerr != 0) {  # out of iterations, it returns fewer weights
    file.create("stalled")
  } else {
    writeBin(as.double(c(fit$beta@p, fit$beta@i, fit$beta@x)), "x.bin")
    writeBin(fit$seconds, "seconds.bin")
  }
  if (length(readLines(requests, 1)) == 0) break
}
