// The nested-error regression (Battese, Harter & Fuller 1988) in the form of Nandram
// (2020), section 3.2 and appendix A.
//
//   y_ij ~ Normal(x_ij' beta + v_i, sigma^2), to the power w_ij
//   v_i  ~ Normal(0, sigma_v^2), sigma_v^2 = sigma^2 rho / (1 - rho)
//   paper's priors: beta flat, p(sigma^2) = 1 / sigma^2, rho ~ Uniform(0, 1)
//
// v is integrated out and drawn afterwards from A.1. The data reduce to the areas'
// means and the sums of squares within areas.
functions {
  #include functions/priors.stan
  #include functions/spread.stan
  #include functions/within.stan
}
data {
  #include blocks/coefficient_data.stan
  #include blocks/within_data.stan
  int<lower=1> C;                       // sampled areas
  matrix[C, P] X;                       // their mean covariates
  vector<lower=0>[C] w;                 // their total weights
  vector[C] y_mean;
  vector<lower=0>[P] beta_floor, beta_growth;  // for speed: how beta's variance grows
}
parameters {
  real<lower=0> sigma;
  vector<lower=0>[1] sigma_v;
  vector<multiplier=rough_sd(beta_floor * square(sigma), beta_growth, sigma_v[1])>[P] z;
}
transformed parameters {
  vector[P] beta = beta_centre + beta_axes * z;
}
model {
  y_mean ~ normal(X * beta, sqrt(square(sigma_v[1]) + square(sigma) ./ w));
  y_within ~ normal_within(x_within * beta, sigma, n - C);
  beta ~ normal_or_flat(beta_mean, beta_precision);
  sigma_v ~ scale_prior(sigma_power, sigma_wall, sigma_tail, sigma_width);
  sigma_v[by_rho] ~ uniform_rho(sigma);
  [sigma]' ~ scale_prior(noise_power, noise_wall, noise_tail, noise_width);
}
