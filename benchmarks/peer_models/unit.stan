// Count Model 3 (nu integrated out) or the binary logit, person by person and vectorised.
data {
  int N, C, M, K, is_count;
  array[N] int y, cell;
  array[C] int area;
  matrix[C, K] X;
}
parameters {
  real intercept;
  vector[K] beta;
  vector[M] level;
  real<lower=0> sigma_v, root;
  real<lower=-1> kappa;
}
transformed parameters {
  real alpha = square(root);
}
model {
  vector[C] eta = X * beta + level[area];
  intercept ~ normal(0, 5);
  beta ~ normal(0, 5);
  level ~ normal(intercept, sigma_v);
  sigma_v ~ student_t(3, 0, 1);
  root ~ student_t(3, 0, 1);
  kappa ~ normal(0.5, 0.5);
  if (is_count) {
    vector[C] shape = exp((1 - kappa) * eta) / alpha;
    y ~ neg_binomial_2_log(eta[cell], shape[cell]);
  } else {
    y ~ bernoulli_logit(eta[cell]);
  }
}
