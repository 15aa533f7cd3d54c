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
}
data {
  #include blocks/class_data.stan
  int<lower=1> M;                       // wards
  #include blocks/nesting_data.stan
  matrix[L, L] order;
  matrix<lower=0>[M, L] guide;          // for speed: counts, deflated for clustering
  matrix<lower=0>[J, L] cluster_guide;
}
parameters {
  vector[L - 1] log_ratio;
  real<lower=0> eta, tau;
  matrix[M, L - 1] z;
  vector<lower=0>[S] kappa;
  matrix[J, L] z_cluster;
}
transformed parameters {
  #include blocks/psi_transform.stan
  #include blocks/ward_shares_transform.stan
  matrix[M + J, L] log_shares;          // of each place
  matrix[J, L] shape;                   // of each cluster's Dirichlet distribution
  log_shares[1:M, :] = log_mu;
  // A cluster's shares are gamma variates over their total, each placed by the counts in
  // cluster_guide. Breaking a stick, as for the wards, would put a sharp ridge between any
  // two classes that have all but vanished, and the sampler's steps would shrink to fit it.
  for (s in 1:S) {
    int from = first[s];
    int to = last[s];
    int n = to - from + 1;
    matrix[n, L] log_gamma;
    vector[n] total = rep_vector(0, n);
    vector[n] total_shape = rep_vector(0, n);
    for (k in 1:L) {
      vector[M + from - 1] placed = log_shares[1:(M + from - 1), k];
      // The floor keeps a class that has all but vanished above from underflowing.
      shape[from:to, k] = exp(placed[parent[from:to]]) * kappa[s] + 1e-10;
    }
    for (k in 1:L) {
      vector[n] own = z_cluster[from:to, k];
      vector[n] a = shape[from:to, k] + cluster_guide[from:to, k];
      vector[n] log_u = -log1p_exp(-1.4 * own);
      vector[n] log_v = log_u .* (1 + inv(a));
      vector[n] log_rest = log1m_exp(log_v);
      vector[n] x = (log_v - log_rest) .* inv_sqrt(1 + a);
      vector[n] soft = log1p_exp(x);
      log_gamma[:, k] = log(0.6 + 1.18 * a) - log1p_exp(-x) + log1p(soft);
      log_jacobian += sum(log_u - 1.4 * own + 0.5 * log1p(a) - log(a) - log_rest + log(inv_logit(-x) + inv_logit(x) ./ (1 + soft)));
      total += exp(log_gamma[:, k]);
      total_shape += a;
    }
    for (k in 1:L) {
      log_shares[(M + from):(M + to), k] = log_gamma[:, k] - log(total);
    }
    // The totals are no part of the model. They get a proper gamma density of their own.
    log_jacobian += sum(total_shape .* log(total) - total - lgamma(total_shape));
  }
}
model {
  matrix[J, L] log_nu = log_shares[(M + 1):(M + J), :];
  vector[(J - first[S] + 1) * L] nu_tau = exp(to_vector(log_nu[first[S]:J, :])) * tau;
  group_count ~ dirichlet_counts(group_size, nu_tau, tau, log_at, log_shift, log_weight,
                                 gamma_at, gamma_shift, gamma_weight);
  log_nu ~ log_dirichlet_each(shape);
  log_mu ~ log_dirichlet_rows(psi * eta);
  psi ~ dirichlet(rep_vector(1, L));
  tau ~ concentration(rho_a, rho_b);
  eta ~ concentration(rho_a, rho_b);
  for (s in 1:S) {
    kappa[s] ~ concentration(rho_a, rho_b);
  }
  target += log_jacobian;
}
