# Minimises sum((A %*% x - b)^2) / 2 + weight * sum(abs(x)).
read <- function(name) readBin(name, "double", file.size(name) / 8)
shape <- read("shape.bin"); b <- read("b.bin"); weight <- read("weight.bin"); x <- read("x0.bin")
A <- if (file.exists("A.bin")) matrix(read("A.bin"), shape[1]) else Matrix::sparseMatrix(
  read("A_rows.bin"), read("A_columns.bin"), x = read("A_values.bin"), dims = shape)
tolerance <- weight * 10^-read("effort.bin")

started <- Sys.time()
for (round in 1:100) {
  residual <- b - as.vector(A %*% x)
  score <- as.vector(residual %*% A)
  violation <- ifelse(x == 0, abs(score) - weight, abs(score - weight * sign(x)))
  if (max(violation) <= tolerance) break
  active <- union(which(x != 0), head(order(-violation), min(50, sum(violation > 0))))
  columns <- as.matrix(A[, active, drop = FALSE]); norms <- colSums(columns^2)
  for (sweep in 1:20) for (k in seq_along(active)) {
    j <- active[k]; pull <- sum(columns[, k] * residual) + norms[k] * x[j]
    new <- if (abs(pull) > weight) (pull - sign(pull) * weight) / norms[k] else 0
    residual <- residual - (new - x[j]) * columns[, k]; x[j] <- new
  }
}
seconds <- as.double(Sys.time() - started, units = "secs")

writeBin(x, "x.bin")
writeBin(seconds, "seconds.bin")
