// Covariates measured with error: Ybarra & Lohr (2008), with a flat prior on their true values.
//
//   y_i | theta_i ~ Normal(theta_i, s_i^2), s_i^2 known
//   theta_i = (true x_i)' beta + the effects of area i
//   x_i ~ Normal(true x_i, C_i), C_i known and diagonal
//
// The true x_i is integrated out, which adds beta' C_i beta to the variance. What it adds to
// theta_i is drawn afterwards from its normal conditional. A cell is a direct estimate.
// v holds the independent effects, and u those that lean on their neighbours or their past.
functions {
  #include functions/regression.stan
}
data {
  #include blocks/regression_data.stan
  vector[C] y;                          // the direct estimates
  vector<lower=0>[C] s;                 // their standard errors
  matrix<lower=0>[C, K] X_variance;     // each row is the diagonal of C_i
}
parameters {
  #include blocks/regression_parameters.stan
}
transformed parameters {
  #include blocks/regression_transform.stan
}
model {
  vector[C] predicted = linear_predictor(X, beta, v, u, level, covariate);
  y ~ normal(predicted, sqrt(square(s) + X_variance * square(beta)));
  v ~ normal(0, sigma_v[v_scale]);
  u ~ markov_fields(field_sd, field_lambda, field_start, field_rank, diagonal_base, diagonal_slope,
                    link_start, link_from, link_to, link_weight, eigenvalue, multiplicity,
                    field_series, gap);
  beta ~ normal_or_flat(beta_mean, beta_precision);
  sigma_v ~ scale_prior(sigma_power, sigma_wall, sigma_tail, sigma_width);
  target += log_jacobian;
}
