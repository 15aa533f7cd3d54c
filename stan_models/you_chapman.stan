// Estimated sampling variances (You & Chapman 2006): Models 3 (iid effects) and 4
// (Leroux effects) of Zhou & You (2007), and the same with other effects and links.
//
//   y_i | theta_i, sigma_i^2 ~ Normal(theta_i, sigma_i^2)
//   d_i s_i^2 | sigma_i^2    ~ sigma_i^2 ChiSquare(d_i), d_i = n_i - 1
//   link(theta_i) = x_i' beta + the effects of area i
//   paper's priors: beta flat, sigma_v^2 and each sigma_i^2 ~ InverseGamma(a, b)
//
// sigma_i^2 is integrated out, which leaves y_i Student-t. A cell is a sampled area.
// v holds the independent effects, and u those that lean on their neighbours or their past.
functions {
  #include functions/regression.stan
  #include functions/links.stan
}
data {
  #include blocks/regression_data.stan
  vector[C] y;                          // the direct estimates
  vector<lower=0>[C] df;                // d_i + 2a
  vector<lower=0>[C] s;                 // sqrt((d_i s_i^2 + 2b) / df)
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
  y ~ student_t(df, theta, s);
  v ~ normal(0, sigma_v[v_scale]);
  u ~ markov_fields(field_sd, field_lambda, field_start, field_rank, diagonal_base, diagonal_slope,
                    link_start, link_from, link_to, link_weight, eigenvalue, multiplicity,
                    field_series, gap);
  beta ~ normal_or_flat(beta_mean, beta_precision);
  sigma_v ~ scale_prior(sigma_power, sigma_wall, sigma_tail, sigma_width);
  target += log_jacobian;
}
