matrix[K, L - 1] beta;
matrix[M, L - 1] v;
for (k in 1:(L - 1)) {
  // Each is its step away from where the data would put it: a shift, with Jacobian 1.
  vector[M] expected = expected_effect(v, slope, k);
  beta[:, k] = beta_centre[k] + beta_axes[k] * segment(beta_step, (k - 1) * K + 1, K);
  v[:, k] = expected + segment(z, (k - 1) * M + 1, M)
      + shrunken(estimate[k] - beta_loading[k] * beta[:, k] - expected, information[k], sigma_v[k]);
}
