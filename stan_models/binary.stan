// A yes/no answer: Models 1 (logit) and 3 (probit) of Stefan, Streinu Cercel & Ion (2010).
//
//   y_cl ~ Bernoulli(pi_c) for person l of cell c
//   link(pi_c) = mu_c = x_c' beta + the effects of cell c
//   paper's priors: beta and the fixed area effects ~ Normal(0, variance 1000)
//
// The data reduce to one binomial count a cell.
// v holds the independent effects, and u those that lean on their neighbours or their past.
functions {
  #include functions/regression.stan
  #include functions/binomial.stan
}
data {
  #include blocks/regression_data.stan
  vector<lower=0>[C] n;                 // people in each cell (weighted)
  vector<lower=0>[C] y;                 // how many of them said yes (weighted)
  int<lower=0, upper=1> probit;
}
parameters {
  #include blocks/regression_parameters.stan
}
transformed parameters {
  #include blocks/regression_transform.stan
}
model {
  vector[C] mu = linear_predictor(X, beta, v, u, level, covariate);
  if (probit) {
    y ~ weighted_binomial_probit(n, mu);
  } else {
    y ~ weighted_binomial_logit(n, mu);
  }
  v ~ normal(0, sigma_v[v_scale]);
  u ~ markov_fields(field_sd, field_lambda, field_start, field_rank, diagonal_base, diagonal_slope,
                    link_start, link_from, link_to, link_weight, eigenvalue, multiplicity,
                    field_series, gap);
  beta ~ normal_or_flat(beta_mean, beta_precision);
  sigma_v ~ scale_prior(sigma_power, sigma_wall, sigma_tail, sigma_width);
  target += log_jacobian;
}
