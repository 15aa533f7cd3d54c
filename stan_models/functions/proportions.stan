/**
 * Proportions that are uniform on the simplex, or on its part where they descend.
 *
 * Stan's own simplex type changed its parameterisation in 2.37, and the starting
 * metric must mean the same to every engine.
 *
 * @param order The identity, or the upper triangle with 1 / j in column j, which
 *   maps the simplex linearly onto its descending part.
 */
vector uniform_proportions_lp(vector log_ratio, data matrix order) {
  vector[rows(log_ratio) + 1] log_p = log_softmax(append_row(log_ratio, 0));
  target += sum(log_p);
  return order * exp(log_p);
}

/**
 * The prior of a Dirichlet concentration tau when rho = 1 / (1 + tau) is
 * Beta(prior[1], prior[2]), up to a constant. Beta(1, 1) gives 1 / (1 + tau)^2.
 */
real concentration_log_prior(real tau, data vector prior) {
  return (prior[2] - 1) * log(tau) - (prior[1] + prior[2]) * log1p(tau);
}

/**
 * The logs of rows that are Dirichlet(alpha), with their prior and Jacobian.
 *
 * Each class takes a beta-distributed fraction of what the earlier ones left. Its
 * logit is placed by the beta posterior that the counts in `guide` would give. A small
 * shape gives that a long tail, which log Gamma(a) = log Gamma(a + 1) + log(U) / a follows.
 */
matrix guided_dirichlet_lp(matrix z, vector alpha, data matrix guide) {
  int M = rows(z);
  int L = rows(alpha);
  matrix[M, L] log_p;
  vector[M] log_left = rep_vector(0, M);
  for (k in 1:(L - 1)) {
    vector[M] a = alpha[k] + guide[:, k];
    vector[M] b = sum(alpha[(k + 1):]) + guide[:, (k + 1):] * rep_vector(1, L - k);
    vector[M] core = sqrt(inv(a + 1) + inv(b + 1));
    vector[M] above = log1p_exp(1.7 * z[:, k]);  // -log(1 - U), U nearly uniform
    vector[M] below = above - 1.7 * z[:, k];     // -log(U)
    vector[M] x = log((a + 1) ./ (b + 1)) + core .* z[:, k] - below ./ a + above ./ b;
    vector[M] log_rest = -log1p_exp(x);
    target += sum(log(core + 1.7 * (exp(-above) ./ a + exp(-below) ./ b)));
    log_p[:, k] = log_left + x + log_rest;
    log_left += log_rest;
  }
  log_p[:, L] = log_left;
  target += sum(log_p * alpha) + M * (lgamma(sum(alpha)) - sum(lgamma(alpha)));
  return log_p;
}
