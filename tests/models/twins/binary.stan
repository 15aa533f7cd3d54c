// Stefan et al. (2010) as printed: every epsilon is a parameter. `owner` says whose
// epsilon a person has. The priors are tighter than the paper's, so that this can be sampled.
data {
  int N, M, owners, probit;
  array[N] int y, area, owner;
  vector[N] x;
}
parameters {
  vector[M] v;
  real beta;
  real<lower=0> variance;
  vector[owners] z;
}
transformed parameters {
  real sigma = sqrt(variance);
  vector[N] mu = v[area] + beta * x;
  if (owners) {
    mu += sigma * z[owner];
  }
  vector[N] pi = probit ? Phi(mu) : inv_logit(mu);
}
model {
  v ~ normal(0, 1.5);
  beta ~ normal(0, 1.5);
  variance ~ inv_gamma(5, 4);
  if (probit) {
    z ~ std_normal();
  } else {
    z ~ logistic(0, 1);
  }
  y ~ bernoulli(pi);
}
