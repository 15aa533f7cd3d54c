// Counts without overdispersion: Model 1 of Stefan (2008).
//
//   y_cl ~ Poisson(mu_c) for person l of cell c
//   log mu_c = x_c' beta + the effects of cell c
//   paper's priors: beta and the fixed area effects ~ Uniform(-10, 10)
//
// The data reduce to each cell's size and total.
// v holds the independent effects, and u those that lean on their neighbours or their past.
functions {
  #include functions/regression.stan

  /**
   * The total of n Poisson counts, up to a constant. Neither need be a whole number.
   */
  real weighted_poisson_log_lpdf(data vector total, data vector n, vector log_mu) {
    return dot_product(total, log_mu) - dot_product(n, exp(log_mu));
  }
}
data {
  #include blocks/regression_data.stan
  vector<lower=0>[C] n;                 // people in each cell, or its exposure (weighted)
  vector<lower=0>[C] total;             // the sum of their counts (weighted)
}
parameters {
  #include blocks/regression_parameters.stan
}
transformed parameters {
  #include blocks/regression_transform.stan
}
model {
  vector[C] log_mu = linear_predictor(X, beta, v, u, level, covariate);
  total ~ weighted_poisson_log(n, log_mu);
  v ~ normal(0, sigma_v[v_scale]);
  u ~ markov_fields(field_sd, field_lambda, field_start, field_rank, diagonal_base, diagonal_slope,
                    link_start, link_from, link_to, link_weight, eigenvalue, multiplicity,
                    field_series, gap);
  beta ~ normal_or_flat(beta_mean, beta_precision);
  sigma_v ~ scale_prior(sigma_power, sigma_wall, sigma_tail, sigma_width);
  target += log_jacobian;
}
