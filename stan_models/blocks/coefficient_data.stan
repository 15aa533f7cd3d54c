// The coefficients, with independent normal priors. A precision of zero is a flat prior.
int<lower=0> P;
vector[P] beta_mean;
vector<lower=0>[P] beta_precision;

// The SDs of the random effects, with the constants of their priors (see scale_prior).
int<lower=0> S;
vector[S] sigma_power;
vector<lower=0>[S] sigma_wall, sigma_tail, sigma_width;

// For speed only: a rough estimate of beta, and directions in which it is uncorrelated.
vector[P] beta_centre;
matrix[P, P] beta_axes;
