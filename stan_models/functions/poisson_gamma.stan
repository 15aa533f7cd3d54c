#include functions/rising.stan

// Counts y ~ Poisson(nu), with nu ~ Gamma(mu^(1 - kappa) / alpha, mu^-kappa / alpha) integrated
// out, which leaves a negative binomial. A cell has n people, whose counts sum to `total`.

/**
 * Each person has a nu of their own.
 */
real poisson_gamma_by_person_lpdf(data vector total, data vector n, vector log_mu, real alpha,
                                  real kappa, data int paper_priors, data vector n_positive,
                                  data array[] int log_at, data vector log_shift,
                                  data vector log_weight, data array[] int gamma_at,
                                  data vector gamma_shift, data vector gamma_weight) {
  // With scale = alpha mu^kappa and shape = mu / scale, a positive count y has the terms
  // log(shape) + y log(scale), which are linear, and a rising factorial from shape + 1.
  vector[rows(n)] log_scale = log(alpha) + kappa * log_mu;
  vector[rows(n)] shape = exp(log_mu - log_scale);
  real terms = dot_product(n_positive, log_mu) + dot_product(total - n_positive, log_scale)
      + log_rising_sum(shape, log_at, log_shift, log_weight, gamma_at, gamma_shift, gamma_weight);
  if (paper_priors || min(n) != 1 || max(n) != 1) {
    return terms - dot_product(n .* shape + total, log1p(exp(log_scale)))
           + rounding_wall(shape[gamma_at]);
  } else {
    // Quicker, and as precise inside the wall. Only the paper's prior on kappa reaches past that.
    vector[rows(n)] log1p_scale = log(1 + exp(log_scale));
    return terms - dot_product(shape, log1p_scale) - dot_product(total, log1p_scale)
           + rounding_wall(shape);
  }
}

/**
 * The people of a cell share one nu.
 */
real poisson_gamma_by_cell_lpdf(data vector total, data vector n, vector log_mu, real alpha,
                                real kappa, data array[] int log_at, data vector log_shift,
                                data vector log_weight, data array[] int gamma_at,
                                data vector gamma_shift, data vector gamma_weight) {
  vector[rows(n)] log_scale = log(alpha) + kappa * log_mu;
  vector[rows(n)] shape = exp(log_mu - log_scale);
  return log_rising_sum(shape, log_at, log_shift, log_weight, gamma_at, gamma_shift, gamma_weight)
         + dot_product(total, log_scale)
         - dot_product(shape + total, log1p(n .* exp(log_scale))) + rounding_wall(shape[gamma_at]);
}

/**
 * The cv of nu at a mean mu, for a given alpha.
 */
real cv_at(real mu, real alpha, real kappa) {
  return sqrt(alpha) * pow(mu, (kappa - 1) / 2);
}

/**
 * The greatest cv that the prior allows. The paper's alpha stops at 100.
 */
real cv_limit(data int paper_priors, data real typical_mean, real kappa) {
  if (paper_priors) {
    return cv_at(typical_mean, 100, kappa);
  }
  return 1e6;
}
