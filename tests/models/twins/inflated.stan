// Counts with spikes at 0 and 12, person by person.
data {
  int N, M, has_gamma;
  array[N] int y, area;
}
parameters {
  real intercept;
  real<lower=0> sigma_v, cv;
  vector[M] z;
  simplex[3] share;
}
model {
  intercept ~ normal(0, 2);
  sigma_v ~ student_t(3, 0, 0.5);
  cv ~ student_t(3, 0, 1);
  z ~ std_normal();
  for (i in 1:N) {
    real log_mu = intercept + sigma_v * z[area[i]];
    real ordinary = log(share[3]);
    if (has_gamma) {
      ordinary += neg_binomial_2_log_lpmf(y[i] | log_mu, inv_square(cv));
    } else {
      ordinary += poisson_log_lpmf(y[i] | log_mu);
    }
    if (y[i] == 0) {
      target += log_sum_exp(log(share[1]), ordinary);
    } else if (y[i] == 12) {
      target += log_sum_exp(log(share[2]), ordinary);
    } else {
      target += ordinary;
    }
  }
}
