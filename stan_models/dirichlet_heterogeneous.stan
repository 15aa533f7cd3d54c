// The heterogeneous multinomial-Dirichlet-Dirichlet model: section 2.1 of Nandram (2020).
//
//   n_ij | p_ij ~ Multinomial(p_ij) for household j of ward i
//   p_ij ~ Dirichlet(mu_i tau)
//   mu_i ~ Dirichlet(psi eta)
//   psi uniform, optionally psi_1 > psi_2 > ...; p(tau, eta) = 1 / ((1 + tau) (1 + eta))^2
//
// p is integrated out. mu_i is built from independent beta fractions, as in section 2.2,
// taking the commonest class first.
functions {
  #include functions/proportions.stan
}
data {
  #include blocks/class_data.stan
  int<lower=1> M;                       // wards
  matrix[L, L] order;
  matrix<lower=0>[M, L] guide;          // for speed: ward counts, deflated for clustering
}
parameters {
  vector[L - 1] log_ratio;
  real<lower=0> eta, tau;
  matrix[M, L - 1] z;
}
transformed parameters {
  #include blocks/psi_transform.stan
  #include blocks/ward_shares_transform.stan
}
model {
  vector[M * L] mu_tau = exp(to_vector(log_mu)) * tau;
  group_count ~ dirichlet_counts(group_size, mu_tau, tau, log_at, log_shift, log_weight,
                                 gamma_at, gamma_shift, gamma_weight);
  log_mu ~ log_dirichlet_rows(psi * eta);
  psi ~ dirichlet(rep_vector(1, L));
  tau ~ concentration(rho_a, rho_b);
  eta ~ concentration(rho_a, rho_b);
  target += log_jacobian + rounding_wall([eta]');
}
