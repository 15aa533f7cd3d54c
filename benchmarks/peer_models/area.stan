// Fay-Herriot (no edges) or the sparse Leroux model, non-centred.
data {
  int M, K, E;
  vector[M] y, s, values;
  matrix[M, K] X;
  array[E] int from, to;
}
parameters {
  real intercept;
  vector[K] beta;
  vector[M] z;
  real<lower=0> variance;
  real<lower=0, upper=1> lambda;
}
transformed parameters {
  real sigma_v = sqrt(variance);
  vector[M] level = intercept + X * beta + sigma_v * z;
}
model {
  intercept ~ normal(0, 5);
  beta ~ normal(0, 5);
  variance ~ inv_gamma(0.0001, 0.0001);
  if (E) {
    target += 0.5 * (sum(log1p(lambda * (values - 1))) - lambda * dot_self(z[from] - z[to])
                     - (1 - lambda) * dot_self(z));
  } else {
    z ~ std_normal();
  }
  y ~ normal(level, s);
}
