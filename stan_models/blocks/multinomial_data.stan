#include blocks/class_data.stan
int<lower=1> M, K, C;                 // wards, coefficients, distinct rows of (ward, x)
matrix[C, K] X;
array[C] int<lower=1, upper=M> area;
vector<lower=0>[C * L] counts;        // class after class; the last is the baseline
int<lower=0, upper=1> has_households;
array[L - 1] vector[K] beta_mean, beta_precision;
vector[L - 1] sigma_power, sigma_wall, sigma_tail, sigma_width;
// For speed only: a normal approximation of each class against the baseline.
array[L - 1] vector[K] beta_centre, beta_floor, beta_growth;
array[L - 1] matrix[K, K] beta_axes;
array[L - 1] vector[M] information, estimate;
array[L - 1] matrix[M, K] beta_loading;
