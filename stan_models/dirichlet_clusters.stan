// The model of dirichlet_heterogeneous.stan, with clusters between the wards and the households.
//
//   n_j | p_j ~ Multinomial(p_j) for household j, or for a cluster of the last stage
//   p_j ~ Dirichlet(nu_c tau) for the cluster c that holds it
//   nu_c ~ Dirichlet(kappa_s times the shares of the ward or cluster that holds c), at stage s
//   mu_i ~ Dirichlet(psi eta) for ward i
//
// p is integrated out. Each kappa has the prior of tau and eta.
functions {
  #include functions/proportions.stan

  /**
   * As log_dirichlet_rows, with a row of parameters for each row.
   */
  real log_dirichlet_each_lpdf(matrix log_p, matrix alpha) {
    vector[rows(alpha)] total = alpha * rep_vector(1, cols(alpha));
    return sum(log_p .* alpha) + sum(lgamma(total)) - sum(lgamma(to_vector(alpha)));
  }

  /**
   * From z of unit scale to G, nearly Gamma(a) at any shape. The columns are log(G) and, up to a
   * constant, the log of its derivative. This changes the sampler's speed, and never the posterior.
   *
   * G is proportional to q (1 - log(1 - q)), where logit(q) = logit(U^(1 + 1/a)) / sqrt(1 + a)
   * and U is nearly uniform. For a large shape, that is normal with a CV near 1 / sqrt(a). For a
   * small one it has both of the gamma's tails: U^(1/a) below, and an exponential one above. A map
   * that overshoots the upper tail ends in a cliff, where the sampler diverges.
   */
  matrix log_gamma_variates(vector z, vector a) {
    int n = rows(z);
    vector[n] log_u = -log1p_exp(-1.4 * z);
    vector[n] log_power = log_u .* (1 + inv(a));
    vector[n] log_rest = log1m_exp(log_power);
    vector[n] logit_q = (log_power - log_rest) .* inv_sqrt(1 + a);
    vector[n] log_q = -log1p_exp(-logit_q);
    vector[n] stretch = 1 + log1p_exp(logit_q);  // 1 - log(1 - q)
    real at_half = (1 + log(2)) / 2;             // q * stretch at q = 1/2
    vector[n] slope = (exp(1 - stretch) + exp(log_q) ./ stretch) .* sqrt(1 + a) ./ a;
    return append_col(log_q + log(stretch .* (a + 0.5) / at_half),
                      log(slope) + log_u - 1.4 * z - log_rest);
  }
}
data {
  #include blocks/class_data.stan
  int<lower=1> M;                       // wards
  #include blocks/nesting_data.stan
  matrix[L, L] order;
  matrix<lower=0>[M + J, L] guide;      // for speed: each place's counts, deflated for clustering
}
parameters {
  vector[L - 1] log_ratio;
  real<lower=0> eta, tau;
  vector<lower=0>[S] kappa;
  matrix[M + J, L] z;
}
transformed parameters {
  #include blocks/psi_transform.stan
  matrix[M + J, L] log_shares;          // of each place: mu, and then nu
  matrix[M + J, L] shape;               // of each place's Dirichlet distribution
  // A place's shares are gamma variates over their total, each placed by the counts in `guide`.
  // Breaking a stick would put a sharp ridge between any two classes that have all but vanished.
  for (s in 0:S) {                      // the wards, and then each stage
    int from = s == 0 ? 1 : M + first[s];
    int to = s == 0 ? M : M + last[s];
    int n = to - from + 1;
    matrix[n, L] log_gamma;
    vector[n] total = rep_vector(0, n);
    vector[n] total_shape = rep_vector(0, n);
    for (k in 1:L) {
      if (s == 0) {
        shape[from:to, k] = rep_vector(psi[k] * eta, n);
      } else {
        vector[from - 1] placed = log_shares[1:(from - 1), k];
        // The floor keeps a class that has all but vanished above from underflowing.
        shape[from:to, k] = exp(placed[parent[first[s]:last[s]]]) * kappa[s] + 1e-10;
      }
      vector[n] a = shape[from:to, k] + guide[from:to, k];
      matrix[n, 2] variates = log_gamma_variates(z[from:to, k], a);
      log_gamma[:, k] = variates[:, 1];
      log_jacobian += sum(variates[:, 2]);
      total += exp(log_gamma[:, k]);
      total_shape += a;
    }
    for (k in 1:L) {
      log_shares[from:to, k] = log_gamma[:, k] - log(total);
    }
    // The totals are no part of the model. They get a proper gamma density of their own.
    log_jacobian += sum(total_shape .* log(total) - total - lgamma(total_shape));
  }
}
model {
  int n = J - first[S] + 1;             // the clusters of the last stage
  vector[n * L] nu_tau = exp(to_vector(log_shares[(M + first[S]):(M + J), :])) * tau;
  group_count ~ dirichlet_counts(group_size, nu_tau, tau, log_at, log_shift, log_weight,
                                 gamma_at, gamma_shift, gamma_weight);
  log_shares ~ log_dirichlet_each(shape);
  psi ~ dirichlet(rep_vector(1, L));
  tau ~ concentration(rho_a, rho_b);
  eta ~ concentration(rho_a, rho_b);
  for (s in 1:S) {
    kappa[s] ~ concentration(rho_a, rho_b);
  }
  target += log_jacobian + rounding_wall(append_row(eta, kappa));
}
