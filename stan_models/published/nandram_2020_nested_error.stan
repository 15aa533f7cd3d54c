// Nandram (2020), section 3.2: the Bayesian nested-error regression.
data {
  int<lower=1> ell, n, r;                   // areas, units and covariates
  array[n] int<lower=1, upper=ell> area;
  matrix[n, r] X;
  vector[n] y;
}
parameters {
  vector[r] beta;
  real<lower=0> sigma2;
  real<lower=0, upper=1> rho;
  vector[ell] v;
}
model {
  y ~ normal(X * beta + v[area], sqrt(sigma2));
  v ~ normal(0, sqrt(rho / (1 - rho) * sigma2));
  target += -log(sigma2);                   // the prior of (beta, sigma2, rho) is 1 / sigma2
}
