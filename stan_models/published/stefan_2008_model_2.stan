// Stefan (2008), Model 2: visits to the generalist, with a random rate for each cell.
// Start kappa near 0 and alpha near 1. At Stan's default inits the powers of mu overflow.
data {
  int<lower=1> I, J, S, K;                  // regions, strata, sexes and age groups
  int<lower=1> C;                           // cells (i, j, s, k) with someone in the sample
  array[C] int<lower=1> i, j, s, k;         // each cell's region, stratum, sex and age group
  int<lower=1> n;                           // people
  array[n] int<lower=1, upper=C> cell;
  array[n] int<lower=0> y;                  // visits in the last twelve months
}
parameters {
  vector<lower=-10, upper=10>[I] beta_1;
  vector<lower=-10, upper=10>[J - 1] beta_2;  // from the second level on: the first is zero
  vector<lower=-10, upper=10>[S - 1] beta_3;
  vector<lower=-10, upper=10>[K - 1] beta_4;
  real<lower=0, upper=100> alpha;
  real<lower=-1, upper=100> kappa;
  vector<lower=0>[C] nu;
}
transformed parameters {
  vector[C] mu = exp(beta_1[i] + append_row(0, beta_2)[j] + append_row(0, beta_3)[s]
                     + append_row(0, beta_4)[k]);
}
model {
  y ~ poisson(nu[cell]);
  nu ~ gamma(mu ^ (1 - kappa) / alpha, mu ^ (-kappa) / alpha);
  alpha ~ uniform(0, 100);
  kappa ~ uniform(-1, 100);
  beta_1 ~ uniform(-10, 10);
  beta_2 ~ uniform(-10, 10);
  beta_3 ~ uniform(-10, 10);
  beta_4 ~ uniform(-10, 10);
}
