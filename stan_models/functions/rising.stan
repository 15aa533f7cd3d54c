/**
 * A weighted sum of log rising factorials, lgamma(x + n) - lgamma(x).
 *
 * For a small whole n this is log(x) + ... + log(x + n - 1), and observations
 * that share an x share those terms, which is several times cheaper than lgamma.
 *
 * @param log_at, gamma_at Which element of x each term uses.
 * @param log_terms One row (t, w) a term w log(x + t).
 * @param gamma_terms One row (t, w) a term w lgamma(x + t).
 */
real log_rising_sum(vector x, data array[] int log_at, data matrix log_terms,
                    data array[] int gamma_at, data matrix gamma_terms) {
  real total = 0;
  if (size(log_at)) {
    total += dot_product(log_terms[:, 2], log(x[log_at] + log_terms[:, 1]));
  }
  if (size(gamma_at)) {
    total += dot_product(gamma_terms[:, 2], lgamma(x[gamma_at] + gamma_terms[:, 1]));
  }
  return total;
}

/**
 * A wall at 1e11 for the arguments of lgamma. Far beyond it, rounding swamps the
 * differences above and makes false modes that trap a chain. There the data are
 * Poisson or multinomial to many digits, so the posterior loses nothing.
 */
real rounding_wall(vector x) {
  return -dot_self(x * 1e-11);
}
