int<lower=2> L;                         // classes
real<lower=0> rho_a, rho_b;             // 1 / (1 + tau) is Beta(rho_a, rho_b); both 1 in the paper
int<lower=0> N_sizes;                   // distinct numbers of people who share their shares p
vector<lower=0>[N_sizes] group_size, group_count;
#include blocks/rising_data.stan
