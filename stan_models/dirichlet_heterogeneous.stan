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
  #include functions/rising.stan
}
data {
  int<lower=2> L;                       // classes
  int<lower=1> M;                       // wards
  matrix[L, L] order;
  vector<lower=0>[2] rho_prior;         // beta; (1, 1) in the paper
  matrix<lower=0>[M, L] guide;          // ward counts, deflated for clustering; speed only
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
  real<lower=0> eta;
  vector<lower=0>[1] tau;
  matrix[M, L - 1] z;
}
transformed parameters {
  vector[L] psi = uniform_proportions_lp(log_ratio, order);
  matrix[M, L] log_mu = guided_dirichlet_lp(z, psi * eta, guide);
}
model {
  target += concentration_log_prior(tau[1], rho_prior) + concentration_log_prior(eta, rho_prior);
  target += rounding_wall(tau);
  target += log_rising_sum(exp(to_vector(log_mu)) * tau[1], log_at, log_terms, gamma_at,
                           gamma_terms)
            - log_rising_sum(tau, size_log_at, size_log_terms, size_gamma_at, size_gamma_terms);
}
