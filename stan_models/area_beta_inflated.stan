// Direct estimates of rates of which some are exactly 0 or 1.
//
//   y_i = 0 with the chance (1 - theta_i)^n_i, and 1 with the chance theta_i^n_i
//   otherwise y_i ~ Beta(mu_i phi_i, (1 - mu_i) phi_i)
//   logit(theta_i) = x_i' beta + the effects of area i
//
// mu_i and phi_i give y_i the mean theta_i and the variance theta_i (1 - theta_i) / effective_n_i,
// or up to a tenth more where 0 or 1 is likely.
// A cell is a direct estimate.
// v holds the independent effects, and u those that lean on their neighbours or their past.
functions {
  #include functions/regression.stan

  /**
   * Of estimates that lie between 0 and 1, with the chance that they do.
   */
  real beta_between_lpdf(data vector y, vector theta, data vector n, data vector effective_n) {
    vector[rows(y)] every = exp(n .* log(theta));
    vector[rows(y)] inside = 1 - exp(n .* log1m(theta)) - every;
    vector[rows(y)] mu = (theta - every) ./ inside;
    vector[rows(y)] matched = theta .* (1 - theta) .* (1 - 1 ./ effective_n) ./ (inside .* mu .* (1 - mu));
    // A lone case would have no variance at all. This leaves it a CV of 0.3, for uneven weights.
    vector[rows(y)] phi = 1 ./ (1 - matched .* (1 - 0.1 * (1 - inside) ./ effective_n)) - 1;
    return sum(log(inside)) + beta_lpdf(y | mu .* phi, (1 - mu) .* phi);
  }
}
data {
  #include blocks/regression_data.stan
  vector<lower=0, upper=1>[C] y;        // the direct estimates
  vector<lower=1>[C] n, effective_n;    // their sample sizes
  int<lower=0> N_zero, N_one, N_inside;
  array[N_zero] int zero;               // the cells where y is 0
  array[N_one] int one;                 // where it is 1
  array[N_inside] int inside;           // and the others
}
parameters {
  #include blocks/regression_parameters.stan
}
transformed parameters {
  #include blocks/regression_transform.stan
}
model {
  vector[C] eta = linear_predictor(X, beta, v, u, level, covariate);
  if (N_zero > 0) {
    target += dot_product(n[zero], log1m_inv_logit(eta[zero]));
  }
  if (N_one > 0) {
    target += dot_product(n[one], log_inv_logit(eta[one]));
  }
  if (N_inside > 0) {
    vector[N_inside] theta = inv_logit(eta[inside]);
    y[inside] ~ beta_between(theta, n[inside], effective_n[inside]);
  }
  v ~ normal(0, sigma_v[v_scale]);
  u ~ markov_fields(field_sd, field_lambda, field_start, field_rank, diagonal_base, diagonal_slope,
                    link_start, link_from, link_to, link_weight, eigenvalue, multiplicity,
                    field_series, gap);
  beta ~ normal_or_flat(beta_mean, beta_precision);
  sigma_v ~ scale_prior(sigma_power, sigma_wall, sigma_tail, sigma_width);
  target += log_jacobian;
}
