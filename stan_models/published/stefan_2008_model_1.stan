// Stefan (2008), Model 1: visits to the generalist, without overdispersion.
// The paper also lists priors for alpha and kappa, which this model does not contain.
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
}
transformed parameters {
  vector[C] nu = exp(beta_1[i] + append_row(0, beta_2)[j] + append_row(0, beta_3)[s]
                     + append_row(0, beta_4)[k]);
}
model {
  y ~ poisson(nu[cell]);
  beta_1 ~ uniform(-10, 10);
  beta_2 ~ uniform(-10, 10);
  beta_3 ~ uniform(-10, 10);
  beta_4 ~ uniform(-10, 10);
}
