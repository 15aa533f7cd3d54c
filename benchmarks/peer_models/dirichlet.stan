// The heterogeneous model, household by household and vectorised, with p integrated out.
data {
  int H, M;
  array[H] int ward;
  matrix[H, 3] counts;
  vector[H] size;
}
parameters {
  simplex[3] psi;
  real<lower=0> tau, eta;
  array[M] simplex[3] mu;
}
transformed parameters {
  vector[M] level = to_vector(mu[:, 1]);
}
model {
  target += -2 * (log1p(tau) + log1p(eta)) + H * lgamma(tau) - sum(lgamma(tau + size));
  mu ~ dirichlet(psi * eta);
  for (k in 1:3) {
    vector[M] alpha = tau * to_vector(mu[:, k]);
    vector[M] base = lgamma(alpha);
    target += sum(lgamma(alpha[ward] + counts[:, k]) - base[ward]);
  }
}
