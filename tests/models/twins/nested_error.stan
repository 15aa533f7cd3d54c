// Section 3.2 of Nandram (2020) as printed, with each likelihood term raised to its weight.
data {
  int N, M;
  array[N] int area;
  vector[N] y, x, w;
}
parameters {
  vector[2] beta;
  real log_sigma;
  real<lower=0, upper=1> rho;
  vector[M] z;
}
transformed parameters {
  real sigma = exp(log_sigma);
  vector[M] v = sigma * sqrt(rho / (1 - rho)) * z;
}
model {
  z ~ std_normal();
  for (i in 1:N) {
    target += w[i] * normal_lpdf(y[i] | beta[1] + beta[2] * x[i] + v[area[i]], sigma);
  }
}
