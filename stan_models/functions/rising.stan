#include functions/logs.stan

/**
 * A weighted sum of log rising factorials, lgamma(x + n) - lgamma(x).
 *
 * For a small whole n this is log(x) + ... + log(x + n - 1), and observations that share
 * an x share those terms, which is several times cheaper than lgamma. So there are two
 * lists of terms, weight * log(x[at] + shift) and weight * lgamma(x[at] + shift).
 */
real log_rising_sum(vector x, data array[] int log_at, data vector log_shift,
                    data vector log_weight, data array[] int gamma_at, data vector gamma_shift,
                    data vector gamma_weight) {
  real total = 0;
  if (size(log_at) > 0) {
    vector[size(log_at)] factors = x[log_at] + log_shift;
    total += sum_of_logs(factors, log_weight);
  }
  if (size(gamma_at) > 0) {
    total += dot_product(gamma_weight, lgamma(x[gamma_at] + gamma_shift));
  }
  return total;
}

/**
 * A wall at 1e11 for the shapes of gamma distributions. Far beyond it, rounding swamps the
 * differences above and makes false modes that trap a chain. There the data are Poisson or
 * multinomial to many digits, so the posterior loses nothing.
 */
real rounding_wall(vector shape) {
  return -1e-22 * dot_self(shape);
}
