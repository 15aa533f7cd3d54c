// A yes/no answer with a logistic error for each cell: the variant that Stefan, Streinu
// Cercel & Ion (2010) try and drop. Under the probit link the errors are normal, and
// binary.stan fits them like any other effect.
//
//   y_cl ~ Bernoulli(pi_c) for person l of cell c
//   logit(pi_c) = x_c' beta + the effects of cell c + epsilon_c
//   epsilon_c ~ Logistic(0, sigma)
//
// The errors are the last of the independent effects v, and their SD is the last of sigma_v.
functions {
  #include functions/regression.stan
  #include functions/binomial.stan
}
data {
  #include blocks/regression_data.stan
  vector<lower=0>[C] n;                 // people in each cell (weighted)
  vector<lower=0>[C] y;                 // how many of them said yes (weighted)
  int<lower=1, upper=V> N_errors;
}
parameters {
  #include blocks/regression_parameters.stan
}
transformed parameters {
  #include blocks/regression_transform.stan
}
model {
  real sigma = sigma_v[S] * sqrt(3) / pi();
  vector[N_errors] epsilon = tail(v, N_errors);
  vector[C] mu = linear_predictor(X, beta, v, u, level, covariate);
  y ~ weighted_binomial_logit(n, mu);
  epsilon ~ logistic(0, sigma);
  head(v, V - N_errors) ~ normal(0, sigma_v[head(v_scale, V - N_errors)]);
  u ~ markov_fields(field_sd, field_lambda, field_start, field_rank, diagonal_base, diagonal_slope,
                    link_start, link_from, link_to, link_weight, eigenvalue, multiplicity,
                    field_series, gap);
  beta ~ normal_or_flat(beta_mean, beta_precision);
  sigma_v ~ scale_prior(sigma_power, sigma_wall, sigma_tail, sigma_width);
  target += log_jacobian;
}
