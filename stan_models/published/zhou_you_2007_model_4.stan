// Zhou & You (2007), Model 4: the area-level CAR model with unknown sampling variances.
// The prior of beta is flat.
data {
  int<lower=1> m, p;                        // areas and covariates
  matrix[m, p] X;
  vector[m] y;                              // the direct estimates
  vector<lower=0>[m] s2;                    // their estimated sampling variances
  vector<lower=2>[m] n;                     // the sample sizes
  matrix[m, m] R;                           // neighbour counts on the diagonal, -1 for neighbours
  real<lower=0> a_0, b_0;                   // "very small known constants"
  vector<lower=0>[m] a, b;                  // likewise
}
transformed data {
  vector[m] d = n - 1;
}
parameters {
  vector[m] theta;
  vector[p] beta;
  real<lower=0, upper=1> lambda;
  real<lower=0> sigma2_v;
  vector<lower=0>[m] sigma2;
}
model {
  matrix[m, m] D = lambda * R + (1 - lambda) * identity_matrix(m);
  y ~ normal(theta, sqrt(sigma2));
  s2 ~ gamma(d / 2, d ./ (2 * sigma2));     // that is, d s2 ~ sigma2 ChiSquare(d)
  theta ~ multi_normal_prec(X * beta, D / sigma2_v);
  lambda ~ uniform(0, 1);
  sigma2_v ~ inv_gamma(a_0, b_0);
  sigma2 ~ inv_gamma(a, b);
}
