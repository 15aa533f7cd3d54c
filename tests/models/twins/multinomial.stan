// The multinomial logit for three classes, the first the baseline, with every p a parameter.
data {
  int H, M;
  array[H] int ward;
  vector[H] x;
  array[H, 3] int counts;
}
parameters {
  vector[2] intercept, beta;
  vector<lower=0>[2] sigma;
  real slope;
  real<lower=0, upper=1> rho;
  matrix[M, 2] z;
  array[H] simplex[3] p;
}
transformed parameters {
  real tau = 1 / rho - 1;
  vector[M] first = sigma[1] * z[:, 1];
  vector[M] second = slope * first + sigma[2] * z[:, 2];
}
model {
  intercept ~ std_normal();
  beta ~ std_normal();
  sigma ~ student_t(3, 0, 0.5);
  slope ~ std_normal();
  rho ~ beta(6, 60);
  to_vector(z) ~ std_normal();
  for (j in 1:H) {
    vector[2] eta = intercept + beta * x[j] + [first[ward[j]], second[ward[j]]]';
    p[j] ~ dirichlet(softmax(append_row(0, eta)) * tau);
    counts[j] ~ multinomial(p[j]);
  }
}
