// The homogeneous multinomial-Dirichlet model: section 1 of Nandram (2020).
//
//   n_i | p_i ~ Multinomial(p_i) for ward i
//   p_i ~ Dirichlet(psi tau)
//   psi uniform, optionally psi_1 > psi_2 > ...; p(tau) = 1 / (1 + tau)^2
//
// The paper writes mu for psi here. Its prior on tau is uniform on rho = 1 / (1 + tau).
// p is integrated out and drawn afterwards from Dirichlet(n_i + psi tau).
functions {
  #include functions/proportions.stan
}
data {
  #include blocks/class_data.stan
  matrix[L, L] order;
}
parameters {
  vector[L - 1] log_ratio;
  real<lower=0> tau;
}
transformed parameters {
  #include blocks/psi_transform.stan
}
model {
  group_count ~ dirichlet_counts(group_size, psi * tau, tau, log_at, log_shift, log_weight,
                                 gamma_at, gamma_shift, gamma_weight);
  psi ~ dirichlet(rep_vector(1, L));
  tau ~ concentration(rho_a, rho_b);
  target += log_jacobian;
}
