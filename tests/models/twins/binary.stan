// A yes/no answer with an error for each cell: every error is a parameter.
data {
  int N, M, C, probit;
  array[N] int y, cell;
  array[C] int area;
  vector[C] x;
}
parameters {
  vector[M] v;
  real beta;
  real<lower=0> variance;
  vector[C] z;
}
transformed parameters {
  real sigma = sqrt(variance);
  vector[C] mu = v[area] + beta * x + sigma * z;
  vector[C] pi = probit ? Phi(mu) : inv_logit(mu);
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
  y ~ bernoulli(pi[cell]);
}
