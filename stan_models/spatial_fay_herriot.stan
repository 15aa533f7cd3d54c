// Known sampling variances with any effects and link: Model 2 of Zhou & You (2007), the
// other structures of their section 2.2, and the unmatched models of their section 5.
//
//   y_i | theta_i ~ Normal(theta_i, s_i^2), s_i^2 known
//   link(theta_i) = x_i' beta + the effects of area i
//   Model 2: u ~ MVN(0, sigma_v^2 (lambda R + (1 - lambda) I)^-1), lambda ~ Uniform(0, 1)
//   paper's priors: beta flat, sigma_v^2 ~ InverseGamma(a, b)
//
// Nothing is integrated out. A cell is a sampled area.
// v holds the independent effects, and u those that lean on their neighbours or their past.
functions {
  #include functions/regression.stan
  #include functions/links.stan
}
data {
  #include blocks/regression_data.stan
  vector[C] y;                          // the direct estimates
  vector<lower=0>[C] s;                 // their standard errors
  int<lower=0, upper=1> log_link, logit_link;
}
parameters {
  #include blocks/regression_parameters.stan
}
transformed parameters {
  #include blocks/regression_transform.stan
}
model {
  vector[C] eta = linear_predictor(X, beta, v, u, level, covariate);
  vector[C] theta = inverse_link(eta, log_link, logit_link);
  y ~ normal(theta, s);
  v ~ normal(0, sigma_v[v_scale]);
  u ~ markov_fields(field_sd, field_lambda, field_start, field_rank, diagonal_base, diagonal_slope,
                    link_start, link_from, link_to, link_weight, eigenvalue, multiplicity,
                    field_series, gap);
  beta ~ normal_or_flat(beta_mean, beta_precision);
  sigma_v ~ scale_prior(sigma_power, sigma_wall, sigma_tail, sigma_width);
  target += log_jacobian;
}
