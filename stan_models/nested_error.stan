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
  #include functions/guided.stan
}
data {
  int<lower=1> M, K;                    // areas, coefficients
  real<lower=0> n;                      // the number of units
  vector<lower=0>[M] w;                 // each area's total weight
  vector[M] y_mean;
  matrix[M, K] x_mean;
  matrix[K + 1, K + 1] within;          // R, with R'R the sums of squares of (x, y)
  matrix[K, 2] beta_prior;
  matrix[1, 5] sigma_prior;
  int<lower=0, upper=1> n_sd;           // 1 gives sigma_v its own prior; 0, rho uniform
  matrix[n_sd, 5] sigma_v_prior;
  matrix[K, K + 3] beta_guide;
}
parameters {
  vector[K] b;
  vector<lower=0>[1] sigma;
  real<lower=0> ratio;                  // sigma_v / sigma
}
transformed parameters {
  vector[K] beta = guided_coefficients_lp(b * sigma[1], sum(inv(inv(w) + square(ratio))),
                                          beta_guide);
}
model {
  target += K * log(sigma[1]);          // Jacobian of b * sigma
  target += coefficient_log_prior(beta, beta_prior) + scale_log_prior(sigma, sigma_prior);
  if (n_sd) {
    target += scale_log_prior(ratio * sigma, sigma_v_prior) + log(sigma[1]);
  } else {
    target += log(ratio) - 2 * log1p(square(ratio));
  }
  target += -(n - M) * log(sigma[1])
            - 0.5 * dot_self(within * append_row(beta, -1)) / square(sigma[1]);
  y_mean ~ normal(x_mean * beta, sigma[1] * sqrt(inv(w) + square(ratio)));
}
