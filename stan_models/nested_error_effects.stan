// The nested-error regression with any effects. nested_error.stan is the quicker program
// for independent area effects alone.
//
//   y_cl ~ Normal(x_cl' beta + the effects of cell c, sigma^2), to the power w_cl
//   default priors: beta flat, p(sigma^2) = 1 / sigma^2, and for each kind of effect
//                   rho = sigma_v^2 / (sigma_v^2 + sigma^2) ~ Uniform(0, 1)
//
// Here a cell is the units that share their effects, and X holds their mean covariates.
// The data reduce to the cells' means and the sums of squares within them.
// v holds the independent effects, and u those that lean on their neighbours or their past.
functions {
  #include functions/regression.stan
  #include functions/within.stan
}
data {
  #include blocks/regression_data.stan
  #include blocks/within_data.stan
  vector<lower=0>[C] w;                 // each cell's total weight
  vector[C] y_mean;
}
parameters {
  #include blocks/regression_parameters.stan
  real<lower=0> sigma;
}
transformed parameters {
  #include blocks/regression_transform.stan
}
model {
  y_mean ~ normal(linear_predictor(X, beta, v, u, level, covariate), sigma / sqrt(w));
  y_within ~ normal_within(x_within * beta, sigma, n - C);
  v ~ normal(0, sigma_v[v_scale]);
  u ~ markov_fields(field_sd, field_lambda, field_start, field_rank, diagonal_base, diagonal_slope,
                    link_start, link_from, link_to, link_weight, eigenvalue, multiplicity,
                    field_series, gap);
  beta ~ normal_or_flat(beta_mean, beta_precision);
  sigma_v ~ scale_prior(sigma_power, sigma_wall, sigma_tail, sigma_width);
  sigma_v[by_rho] ~ uniform_rho(sigma);
  [sigma]' ~ scale_prior(noise_power, noise_wall, noise_tail, noise_width);
  target += log_jacobian;
}
