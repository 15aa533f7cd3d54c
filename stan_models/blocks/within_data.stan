real<lower=0> n;                        // the number of units
// The units' differences from their cells' means, rotated into P + 1 rows with the same
// sums of squares and products.
matrix[P + 1, P] x_within;
vector[P + 1] y_within;
int<lower=0, upper=S> N_by_rho;
array[N_by_rho] int by_rho;             // the SDs whose prior is a uniform rho
#include blocks/noise_prior_data.stan
