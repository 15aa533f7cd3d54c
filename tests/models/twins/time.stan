// Counts or trials by area and period: a random walk, and AR(1) courses. Nothing is tuned.
data {
  int M, T, binomial;
  array[M, T] int y, n;
  vector[T] time;
  matrix[T, T - 1] walk;  // a root of the scaled walk's covariance
}
parameters {
  real intercept;
  real<lower=0> sigma_v, sigma_trend, sigma_interaction;
  real<lower=-1, upper=1> rho;
  vector[M] v;
  vector[T - 1] steps;
  matrix[M, T] e;
}
transformed parameters {
  vector[T] trend = sigma_trend * walk * steps;
  matrix[M, T] eta;
  for (i in 1:M) {
    real u = e[i, 1];
    for (t in 1:T) {
      if (t > 1) {
        real r = pow(rho, time[t] - time[t - 1]);
        u = r * u + sqrt(1 - r * r) * e[i, t];
      }
      eta[i, t] = intercept + sigma_v * v[i] + trend[t] + sigma_interaction * u;
    }
  }
}
model {
  intercept ~ normal(0, 2);
  [sigma_v, sigma_trend, sigma_interaction] ~ student_t(3, 0, 0.3);
  target += beta_lpdf((rho + 1) / 2 | 2, 2);
  v ~ std_normal();
  steps ~ std_normal();
  to_vector(e) ~ std_normal();
  for (i in 1:M) {
    if (binomial) {
      y[i] ~ binomial_logit(n[i], eta[i]');
    } else {
      y[i] ~ poisson_log(eta[i]' + log(to_vector(n[i])));
    }
  }
}
