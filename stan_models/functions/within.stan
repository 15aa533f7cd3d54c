/**
 * The normal density of differences from cell means that have `freedom` degrees of freedom,
 * up to a constant.
 */
real normal_within_lpdf(data vector y, vector mu, real sigma, data real freedom) {
  return -freedom * log(sigma) - 0.5 * dot_self(y - mu) / square(sigma);
}
