// Direct estimates of rates, all strictly between 0 and 1, with a beta distribution.
//
//   y_i | theta_i ~ Beta(theta_i phi_i, (1 - theta_i) phi_i)
//   phi_i = theta_i (1 - theta_i) / s_i^2 - 1, or the effective sample size less 1
//   logit(theta_i) = x_i' beta + the effects of area i
//
// A cell is a direct estimate.
// v holds the independent effects, and u those that lean on their neighbours or their past.
functions {
  #include functions/regression.stan
}
data {
  #include blocks/regression_data.stan
  vector<lower=0, upper=1>[C] y;        // the direct estimates
  int<lower=0, upper=1> variances_are_known;
  vector<lower=0>[C] s;                 // their standard errors, if so
  vector<lower=1>[C] effective_n;       // or else their effective sample sizes
}
parameters {
  #include blocks/regression_parameters.stan
}
transformed parameters {
  #include blocks/regression_transform.stan
}
model {
  vector[C] theta = inv_logit(linear_predictor(X, beta, v, u, level, covariate));
  vector[C] phi;
  if (variances_are_known) {
    phi = theta .* (1 - theta) ./ square(s) - 1;
  } else {
    phi = effective_n - 1;
  }
  y ~ beta(theta .* phi, (1 - theta) .* phi);
  v ~ normal(0, sigma_v[v_scale]);
  u ~ markov_fields(field_sd, field_lambda, field_start, field_rank, diagonal_base, diagonal_slope,
                    link_start, link_from, link_to, link_weight, eigenvalue, multiplicity,
                    field_series, gap);
  beta ~ normal_or_flat(beta_mean, beta_precision);
  sigma_v ~ scale_prior(sigma_power, sigma_wall, sigma_tail, sigma_width);
  target += log_jacobian;
}
