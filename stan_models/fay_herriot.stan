// The Fay-Herriot model: Model 1 of Zhou & You (2007).
//
//   y_i | theta_i ~ Normal(theta_i, s_i^2), s_i^2 known
//   theta_i       ~ Normal(x_i' beta, sigma_v^2)
//   paper's priors: beta flat, sigma_v^2 ~ InverseGamma(a, b)
//
// theta is integrated out. It is drawn afterwards from its normal conditional.
functions {
  #include functions/priors.stan
  #include functions/guided.stan
}
data {
  int<lower=1> C, K;                    // sampled areas, coefficients
  matrix[C, K] X;
  vector[C] y;
  vector<lower=0>[C] s;
  matrix[K, 2] beta_prior;
  matrix[1, 5] sigma_v_prior;
  vector[1] sigma_v_guide;
  matrix[K, K + 3] beta_guide;
}
parameters {
  vector[K] b;
  vector<lower=0>[1] raw_sigma_v;
}
transformed parameters {
  vector[1] sigma_v = guided_scales_lp(raw_sigma_v, sigma_v_guide);
  vector[K] beta = guided_coefficients_lp(b, sum(inv(square(s) + square(sigma_v[1]))), beta_guide);
}
model {
  target += coefficient_log_prior(beta, beta_prior);
  target += scale_log_prior(sigma_v, sigma_v_prior);
  y ~ normal(X * beta, sqrt(square(s) + square(sigma_v[1])));
}
