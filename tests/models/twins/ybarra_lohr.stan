// Two covariates, of which the first is measured with error and its true values are parameters.
// Their prior is flat. The first S of the M areas are sampled.
data {
  int M, S;
  vector[S] y, s;
  vector[M] x, x_se, z;
}
parameters {
  vector[3] beta;
  real<lower=0> variance;
  vector[M] unit_effect;
  vector<offset=x, multiplier=x_se>[M] true_x;
}
transformed parameters {
  real sigma_v = sqrt(variance);
  vector[M] theta = beta[1] + beta[2] * true_x + beta[3] * z + sigma_v * unit_effect;
}
model {
  variance ~ inv_gamma(3, 8);
  unit_effect ~ std_normal();
  x ~ normal(true_x, x_se);
  y ~ normal(theta[1:S], s);
}
