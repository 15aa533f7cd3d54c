// Zhou & You (2007), Model 1: the Fay-Herriot model.
// The prior of beta is flat.
data {
  int<lower=1> m, p;                        // areas and covariates
  matrix[m, p] X;
  vector[m] y;                              // the direct estimates
  vector<lower=0>[m] sigma2;                // their smoothed sampling variances
  real<lower=0> a_0, b_0;                   // "very small known constants"
}
parameters {
  vector[m] theta;
  vector[p] beta;
  real<lower=0> sigma2_v;
}
model {
  y ~ normal(theta, sqrt(sigma2));
  theta ~ normal(X * beta, sqrt(sigma2_v));
  sigma2_v ~ inv_gamma(a_0, b_0);
}
