// Nandram (2020), section 1: the homogeneous multinomial-Dirichlet model.
data {
  int<lower=2> c;                           // classes
  int<lower=1> ell;                         // wards
  array[ell, c] int<lower=0> n;             // each ward's people in each class
}
parameters {
  array[ell] simplex[c] p;
  simplex[c] mu;
  real<lower=0> tau;
}
model {
  for (i in 1:ell) {
    n[i] ~ multinomial(p[i]);
    p[i] ~ dirichlet(mu * tau);
  }
  mu ~ dirichlet(rep_vector(1, c));
  tau ~ pareto_type_2(0, 1, 1);             // the density 1 / (1 + tau)^2
}
generated quantities {
  // Section 2.2 imposes mu_1 > mu_2 > ... by rejection: keep the draws in which this is 1.
  int in_order = min(mu[1:(c - 1)] - mu[2:c]) > 0;
}
