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
  #include functions/rising.stan
}
data {
  int<lower=2> L;                       // classes
  matrix[L, L] order;
  vector<lower=0>[2] rho_prior;         // beta; (1, 1) in the paper
  int<lower=0> n_log, n_gamma;          // see functions/rising.stan
  array[n_log] int log_at;
  matrix[n_log, 2] log_terms;
  array[n_gamma] int gamma_at;
  matrix[n_gamma, 2] gamma_terms;
  int<lower=0> n_size_log, n_size_gamma;  // the same for the totals over classes
  array[n_size_log] int size_log_at;
  matrix[n_size_log, 2] size_log_terms;
  array[n_size_gamma] int size_gamma_at;
  matrix[n_size_gamma, 2] size_gamma_terms;
}
parameters {
  vector[L - 1] log_ratio;
  vector<lower=0>[1] tau;
}
transformed parameters {
  vector[L] psi = uniform_proportions_lp(log_ratio, order);
}
model {
  target += concentration_log_prior(tau[1], rho_prior);
  target += rounding_wall(tau);
  target += log_rising_sum(psi * tau[1], log_at, log_terms, gamma_at, gamma_terms)
            - log_rising_sum(tau, size_log_at, size_log_terms, size_gamma_at, size_gamma_terms);
}
