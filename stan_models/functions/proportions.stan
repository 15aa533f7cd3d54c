#include functions/rising.stan

/**
 * The class counts of groups whose shares p ~ Dirichlet(alpha) are integrated out, up to a
 * constant. `alpha` holds every group's parameters, and each group's sum to tau.
 */
real dirichlet_counts_lpdf(data vector group_count, data vector group_size, vector alpha, real tau,
                           data array[] int log_at, data vector log_shift, data vector log_weight,
                           data array[] int gamma_at, data vector gamma_shift,
                           data vector gamma_weight) {
  return log_rising_sum(alpha, log_at, log_shift, log_weight, gamma_at, gamma_shift, gamma_weight)
         - dot_product(group_count, lgamma(tau + group_size) - lgamma(tau))
         + rounding_wall([tau]');
}

/**
 * The density of a concentration tau when rho = 1 / (1 + tau) is Beta(a, b), up to a
 * constant. Beta(1, 1) gives the paper's 1 / (1 + tau)^2.
 */
real concentration_lpdf(real tau, data real a, data real b) {
  return (b - 1) * log(tau) - (a + b) * log1p(tau);
}

/**
 * Rows that are each Dirichlet(alpha), given by their logs and measured on the log-ratio scale.
 */
real log_dirichlet_rows_lpdf(matrix log_p, vector alpha) {
  return sum(log_p * alpha) + rows(log_p) * (lgamma(sum(alpha)) - sum(lgamma(alpha)));
}
