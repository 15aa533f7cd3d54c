// The gamma distribution of nu has the variance alpha mu^(1 + kappa). The sampler moves cv,
// its coefficient of variation at a typical mean, which is nearly uncorrelated with kappa.
real<lower=0> typical_mean;
int<lower=0, upper=1> paper_priors;     // 1 makes alpha and kappa uniform
real<lower=0> cv_scale, cv_mean;        // otherwise the cv at the mean cv_mean is half-t(3, cv_scale)
