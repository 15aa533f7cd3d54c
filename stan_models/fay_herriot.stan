// The Fay-Herriot model: Model 1 of Zhou & You (2007).
//
//   y_i | theta_i ~ Normal(theta_i, s_i^2), s_i^2 known
//   theta_i       ~ Normal(x_i' beta, sigma_v^2)
//   paper's priors: beta flat, sigma_v^2 ~ InverseGamma(a, b)
//
// theta is integrated out. It is drawn afterwards from its normal conditional.
functions {
  #include functions/priors.stan
  #include functions/spread.stan
}
data {
  #include blocks/coefficient_data.stan
  int<lower=1> C;                       // sampled areas
  matrix[C, P] X;
  vector[C] y;                          // the direct estimates
  vector<lower=0>[C] s;                 // their standard errors
  vector<lower=0>[P] beta_floor, beta_growth;  // for speed: how beta's variance grows
}
parameters {
  vector<lower=0>[1] sigma_v;
  vector<multiplier=rough_sd(beta_floor, beta_growth, sigma_v[1])>[P] z;
}
transformed parameters {
  vector[P] beta = beta_centre + beta_axes * z;
}
model {
  y ~ normal(X * beta, sqrt(square(s) + square(sigma_v[1])));
  beta ~ normal_or_flat(beta_mean, beta_precision);
  sigma_v ~ scale_prior(sigma_power, sigma_wall, sigma_tail, sigma_width);
}
