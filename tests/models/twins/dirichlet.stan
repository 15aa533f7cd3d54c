// Weighted class counts: every p is a parameter. Without wards it is the homogeneous
// model. The order restriction is applied to the draws, by rejection, as in the paper.
data {
  int L, H, M;
  array[H] int ward;
  matrix[H, L] counts;
}
parameters {
  simplex[L] psi;
  real<lower=0, upper=1> rho, rho_eta;
  array[M] simplex[L] mu;
  array[H] simplex[L] p;
}
transformed parameters {
  real tau = 1 / rho - 1;
  real eta = 1 / rho_eta - 1;
}
model {
  rho ~ beta(6, 30);
  rho_eta ~ beta(6, 30);
  for (i in 1:M) {
    mu[i] ~ dirichlet(psi * eta);
  }
  for (j in 1:H) {
    p[j] ~ dirichlet((M ? mu[ward[j]] : psi) * tau);
    target += counts[j] * log(p[j]);
  }
}
