// Counts with spikes, such as the excess of twelves on which Stefan (2008) ends.
//
//   y_cl = the value of spike q with the chance pi_q
//   otherwise y_cl follows count_person_gamma.stan, or is Poisson(mu_c)
//   log mu_c = x_c' beta + the effects of cell c
//   pi ~ Dirichlet(1, ..., 1), the same for everyone
//
// Whether a count at a spike's value came from the spike is summed out.
// v holds the independent effects, and u those that lean on their neighbours or their past.
functions {
  #include functions/regression.stan
  #include functions/poisson_gamma.stan
}
data {
  #include blocks/regression_data.stan
  vector<lower=0>[C] n;                 // people in each cell who are at no spike (weighted)
  vector<lower=0>[C] total;             // the sum of their counts (weighted)
  vector<lower=0>[C] n_positive;        // how many of them have a count above zero
  #include blocks/rising_data.stan
  #include blocks/dispersion_data.stan
  int<lower=0, upper=1> kappa_is_free;
  real known_kappa;                     // zero if kappa is free
  int<lower=0, upper=1> has_gamma;      // if 0, the ordinary counts are Poisson
  int<lower=1> Q, R;                    // spikes, and pairs of a cell and a spike that occur
  array[R] int pair_cell, pair_spike;
  vector<lower=0>[R] pair_count, pair_n;  // the spike's value, and the people at it (weighted)
}
parameters {
  #include blocks/regression_parameters.stan
  vector<lower=-1, upper=100>[kappa_is_free] free_kappa;
  real<lower=0, upper=cv_limit(paper_priors, typical_mean, known_kappa + sum(free_kappa))> cv;
  vector[Q] log_odds;                   // of each spike against the ordinary counts
}
transformed parameters {
  #include blocks/regression_transform.stan
  real kappa = known_kappa + sum(free_kappa);
  real alpha = square(cv / cv_at(typical_mean, 1, kappa));
  vector[Q + 1] log_pi = log_softmax(append_row(log_odds, 0));
}
model {
  vector[C] log_mu = linear_predictor(X, beta, v, u, level, covariate);
  vector[R] at = log_mu[pair_cell];
  vector[R] ordinary;                   // the log chance of a spike's value as an ordinary count
  if (has_gamma) {
    vector[R] log_scale = log(alpha) + kappa * at;
    vector[R] shape = exp(at - log_scale);
    total ~ poisson_gamma_by_person(n, log_mu, alpha, kappa, paper_priors, n_positive, log_at,
                                    log_shift, log_weight, gamma_at, gamma_shift, gamma_weight);
    ordinary = lgamma(pair_count + shape) - lgamma(shape) + pair_count .* log_scale
               - (pair_count + shape) .* log1p_exp(log_scale);
    target += rounding_wall(shape);
  } else {
    target += dot_product(total, log_mu) - dot_product(n, exp(log_mu));
    ordinary = pair_count .* at - exp(at);
  }
  target += sum(n) * log_pi[Q + 1];
  target += dot_product(pair_n, log_pi[pair_spike] + log1p_exp(
      log_pi[Q + 1] + ordinary - lgamma(pair_count + 1) - log_pi[pair_spike]));
  target += sum(log_pi);                // pi is uniform
  v ~ normal(0, sigma_v[v_scale]);
  u ~ markov_fields(field_sd, field_lambda, field_start, field_rank, diagonal_base, diagonal_slope,
                    link_start, link_from, link_to, link_weight, eigenvalue, multiplicity,
                    field_series, gap);
  beta ~ normal_or_flat(beta_mean, beta_precision);
  sigma_v ~ scale_prior(sigma_power, sigma_wall, sigma_tail, sigma_width);
  if (paper_priors) {
    alpha ~ uniform(0, 100);
    kappa ~ uniform(-1, 100);
    target += log(alpha / cv);          // the Jacobian from cv to alpha
  } else {
    cv ~ student_t(3, 0, cv_scale * cv_at(typical_mean / cv_mean, 1, kappa));
    kappa ~ normal(0.5, 0.5);
  }
  target += log_jacobian;
}
