// From z to the logs of mu. This changes the sampler's speed, and never the posterior.
// Each class takes a beta-distributed fraction of what the earlier ones left. Its logit is
// placed by the beta posterior that the counts in `guide` would give. A small shape gives
// that a long tail, which log Gamma(a) = log Gamma(a + 1) + log(U) / a follows.
matrix[M, L] log_mu;
{
  vector[L] alpha = psi * eta;
  vector[M] log_left = rep_vector(0, M);
  for (k in 1:(L - 1)) {
    vector[M] a = alpha[k] + guide[:, k];
    vector[M] b = sum(alpha[(k + 1):]) + guide[:, (k + 1):] * rep_vector(1, L - k);
    vector[M] core = sqrt(inv(a + 1) + inv(b + 1));
    vector[M] above = log1p_exp(1.7 * z[:, k]);  // -log(1 - U), U nearly uniform
    vector[M] below = above - 1.7 * z[:, k];     // -log(U)
    vector[M] x = log((a + 1) ./ (b + 1)) + core .* z[:, k] - below ./ a + above ./ b;
    vector[M] log_rest = -log1p_exp(x);
    log_jacobian += sum(log(core + 1.7 * (exp(-above) ./ a + exp(-below) ./ b)));
    log_mu[:, k] = log_left + x + log_rest;
    log_left += log_rest;
  }
  log_mu[:, L] = log_left;
}
