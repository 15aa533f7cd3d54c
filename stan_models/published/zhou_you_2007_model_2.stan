// Zhou & You (2007), Model 2: the area-level CAR model.
// The prior of beta is flat.
data {
  int<lower=1> m, p;                        // areas and covariates
  matrix[m, p] X;
  vector[m] y;                              // the direct estimates
  vector<lower=0>[m] sigma2;                // their smoothed sampling variances
  matrix[m, m] R;                           // neighbour counts on the diagonal, -1 for neighbours
  real<lower=0> a_0, b_0;                   // "very small known constants"
}
parameters {
  vector[m] theta;
  vector[p] beta;
  real<lower=0, upper=1> lambda;
  real<lower=0> sigma2_v;
}
model {
  matrix[m, m] D = lambda * R + (1 - lambda) * identity_matrix(m);
  y ~ normal(theta, sqrt(sigma2));
  theta ~ multi_normal_prec(X * beta, D / sigma2_v);
  lambda ~ uniform(0, 1);
  sigma2_v ~ inv_gamma(a_0, b_0);
}
