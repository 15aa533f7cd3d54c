// Stefan, Streinu Cercel & Ion (2010), Model 3: overweight, under the probit link.
data {
  int<lower=1> I, S, K;                     // regions, sexes and age groups
  int<lower=1> C;                           // cells (i, s, k) with someone in the sample
  array[C] int<lower=1> i, s, k;            // each cell's region, sex and age group
  int<lower=1> n;                           // people
  array[n] int<lower=1, upper=C> cell;
  array[n] int<lower=0, upper=1> y;         // 1 if overweight
}
parameters {
  vector[I] beta_1;
  vector[S - 1] beta_2;                     // from the second level on: the first is zero
  vector[K - 1] beta_3;
}
transformed parameters {
  vector[C] pi = Phi(beta_1[i] + append_row(0, beta_2)[s] + append_row(0, beta_3)[k]);
}
model {
  y ~ bernoulli(pi[cell]);
  beta_1 ~ normal(0, sqrt(1000));
  beta_2 ~ normal(0, sqrt(1000));
  beta_3 ~ normal(0, sqrt(1000));
}
