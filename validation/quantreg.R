# A latentqr client for nu2 = inf, on R's quantreg: a problem in, an answer out.
#
#   latentqr conform --variants no-latent,covariates,no-covariates,unbalanced,weights,free-columns \
#       -- Rscript quantreg.R

problem <- jsonlite::fromJSON(readLines(file("stdin")))
stopifnot(identical(problem$nu2, "inf"), problem$loss == "quantile")

seen <- !is.na(problem$y)
p <- length(problem$weights)
theta <- numeric(p)

if (p > 0) {
  # rho(a) + rho(-a) = |a|, so two rows with response 0 make each penalty term.
  penalty <- diag(sum(seen) * problem$nu1 * problem$weights, p)
  x <- rbind(matrix(problem$x, ncol = p)[seen, , drop = FALSE], penalty, -penalty)
  y <- c(problem$y[seen], numeric(2 * p))

  # The simplex method wants independent columns, and numbers near 1.
  sizes <- sqrt(colSums(x^2))
  sizes[sizes == 0] <- 1
  x <- sweep(x, 2, sizes, "/")
  decomposition <- qr(x, tol = 1e-12)
  keep <- decomposition$pivot[seq_len(decomposition$rank)]
  unit <- max(abs(y))

  if (unit > 0 && length(keep) > 0) {
    fit <- suppressWarnings(quantreg::rq.fit.br(x[, keep, drop = FALSE], y / unit, problem$tau))
    theta[keep] <- unit * fit$coefficients / sizes[keep]
  }
}

answer <- list(theta = theta, pi = matrix(0, nrow(seen), ncol(seen)))
cat(jsonlite::toJSON(answer, digits = I(17), auto_unbox = TRUE))
