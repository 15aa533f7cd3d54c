// Nandram (2020), section 2.1: the heterogeneous multinomial-Dirichlet-Dirichlet model.
data {
  int<lower=2> c;                           // classes
  int<lower=1> ell, m;                      // wards, and households in all
  array[m] int<lower=1, upper=ell> ward;
  array[m, c] int<lower=0> n;               // each household's people in each class
}
parameters {
  array[m] simplex[c] p;
  array[ell] simplex[c] mu;
  simplex[c] psi;
  real<lower=0> eta, tau;
}
model {
  for (j in 1:m) {
    n[j] ~ multinomial(p[j]);
    p[j] ~ dirichlet(mu[ward[j]] * tau);
  }
  for (i in 1:ell) {
    mu[i] ~ dirichlet(psi * eta);
  }
  psi ~ dirichlet(rep_vector(1, c));
  eta ~ pareto_type_2(0, 1, 1);             // the density 1 / (1 + eta)^2
  tau ~ pareto_type_2(0, 1, 1);
}
generated quantities {
  // Section 2.2 imposes psi_1 > psi_2 > ... by rejection: keep the draws in which this is 1.
  int in_order = min(psi[1:(c - 1)] - psi[2:c]) > 0;
}
