// Area effects, crossed effects and a slope by area, written plainly.
data {
  int N, M, G, H;
  array[N] int area, g, h;
  vector[N] x;
  int family;  // 1 yes/no, 2 count, 3 amount, 4 direct estimate
  array[N] int whole;
  vector[N] y, se;
  int slopes;
}
parameters {
  vector[2] beta;
  real<lower=0> sigma_v, sd_g, sd_h, sd_slope, sigma;
  vector[M] z_v, z_slope;
  vector[G] z_g;
  vector[H] z_h;
}
transformed parameters {
  vector[M] v = sigma_v * z_v;
  vector[M] slope = sd_slope * z_slope;
  vector[G] of_g = sd_g * z_g;
  vector[H] of_h = sd_h * z_h;
}
model {
  vector[N] eta = beta[1] + (beta[2] + slopes * slope[area]) .* x + v[area] + of_g[g] + of_h[h];
  beta ~ normal(0, 2);
  sigma_v ~ student_t(3, 0, 0.5);
  [sd_g, sd_h, sd_slope] ~ student_t(3, 0, 0.3);
  target += inv_gamma_lpdf(square(sigma) | 3, 2) + log(sigma);
  z_v ~ std_normal();
  z_slope ~ std_normal();
  z_g ~ std_normal();
  z_h ~ std_normal();
  if (family == 1) {
    whole ~ bernoulli_logit(eta);
  } else if (family == 2) {
    whole ~ poisson_log(eta);
  } else if (family == 3) {
    y ~ normal(eta, sigma);
  } else {
    y ~ normal(eta, se);
  }
}
