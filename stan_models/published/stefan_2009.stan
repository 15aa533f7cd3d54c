// Stefan (2009), the model for R04AM: visits to the specialist.
// The paper's county model is the same, with counties in place of regions.
data {
  int<lower=1> I, S, K;                     // regions, sexes and age groups
  int<lower=1> C;                           // cells (i, s, k) with someone in the sample
  array[C] int<lower=1> i, s, k;            // each cell's region, sex and age group
  int<lower=1> n;                           // people
  array[n] int<lower=1, upper=C> cell;
  array[n] int<lower=0> y;                  // visits in the last twelve months
}
parameters {
  vector<lower=-10, upper=10>[I] beta_1;
  vector<lower=-10, upper=10>[S - 1] beta_3;  // from the second level on: the first is zero
  vector<lower=-10, upper=10>[K - 1] beta_4;
  real<lower=0, upper=100> alpha;
  vector<lower=0>[n] nu;
}
transformed parameters {
  vector[C] mu = exp(beta_1[i] + append_row(0, beta_3)[s] + append_row(0, beta_4)[k]);
}
model {
  y ~ poisson(nu);
  nu ~ gamma(mu[cell] / alpha, 1 / alpha);
  alpha ~ uniform(0, 100);
  beta_1 ~ uniform(-10, 10);
  beta_3 ~ uniform(-10, 10);
  beta_4 ~ uniform(-10, 10);
}
