// Area-level models with any structure and link: dense matrices, and every sigma_i^2 a parameter.
// form 1: precision (A + lambda B) / sigma_v^2. form 2: BYM. form 3: BYM2. In those two,
// A A' is the covariance of the intrinsic autoregression.
data {
  int M, form, estimated, link;
  vector[M] y, s, d, x;
  matrix[M, M] A, B;
  real low, high;
}
parameters {
  vector[2] beta;
  vector<lower=0>[2] variance;
  real<lower=low, upper=high> lambda;
  vector[M] z, z_spatial;
  vector<lower=0>[M] sampling_variance;
}
transformed parameters {
  vector[2] sigma = sqrt(variance);
  vector[M] v;
  if (form == 1) {
    v = sigma[1] * cholesky_decompose(inverse_spd(A + lambda * B)) * z;
  } else if (form == 2) {
    v = sigma[1] * z + sigma[2] * A * z_spatial;
  } else {
    v = sigma[1] * (sqrt(1 - lambda) * z + sqrt(lambda) * A * z_spatial);
  }
}
model {
  vector[M] eta = beta[1] + beta[2] * x + v;
  vector[M] theta = link == 0 ? eta : link == 1 ? exp(eta) : inv_logit(eta);
  beta ~ normal(0, 2);
  variance ~ inv_gamma(3, 0.05);
  z ~ std_normal();
  z_spatial ~ std_normal();
  sampling_variance ~ inv_gamma(2, 0.02);
  if (estimated) {
    y ~ normal(theta, sqrt(sampling_variance));
    square(s) ~ gamma(d / 2, d ./ (2 * sampling_variance));
  } else {
    y ~ normal(theta, s);
  }
}
