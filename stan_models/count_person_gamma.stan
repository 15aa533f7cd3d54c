// Counts with a random rate for each person: Model 3 of Stefan (2008) and, with
// kappa = 0, the regional and county models of Stefan (2009).
//
//   y_cl | nu_cl ~ Poisson(nu_cl) for person l of cell c
//   nu_cl ~ Gamma(mu_c^(1 - kappa) / alpha, mu_c^-kappa / alpha)
//   log mu_c = x_c' beta + the effects of cell c
//   paper's priors: alpha ~ Uniform(0, 100), kappa ~ Uniform(-1, 100),
//                   beta and the fixed area effects ~ Uniform(-10, 10)
//
// nu is integrated out, which leaves y negative binomial with mean mu and variance
// mu + alpha mu^(1 + kappa). The data reduce to the frequencies of (cell, y).
// v holds the independent effects, and u those that lean on their neighbours or their past.
functions {
  #include functions/regression.stan
  #include functions/poisson_gamma.stan
}
data {
  #include blocks/regression_data.stan
  vector<lower=0>[C] n;                 // people in each cell (weighted)
  vector<lower=0>[C] total;             // the sum of their counts (weighted)
  vector<lower=0>[C] n_positive;        // how many of them have a count above zero
  int<lower=0, upper=C> N_exposed;      // C if the means are multiplied by an exposure, else 0
  vector[N_exposed] log_exposure;
  #include blocks/rising_data.stan
  #include blocks/dispersion_data.stan
  int<lower=0, upper=1> kappa_is_free;
  real known_kappa;                     // zero if kappa is free
}
parameters {
  #include blocks/regression_parameters.stan
  vector<lower=-1, upper=100>[kappa_is_free] free_kappa;
  real<lower=0, upper=cv_limit(paper_priors, typical_mean, known_kappa + sum(free_kappa))> cv;
}
transformed parameters {
  #include blocks/regression_transform.stan
  real kappa = known_kappa + sum(free_kappa);
  real alpha = square(cv / cv_at(typical_mean, 1, kappa));
}
model {
  vector[C] log_mu = linear_predictor(X, beta, v, u, level, covariate);
  if (N_exposed > 0) {
    log_mu += log_exposure;
  }
  total ~ poisson_gamma_by_person(n, log_mu, alpha, kappa, paper_priors, n_positive, log_at,
                                  log_shift, log_weight, gamma_at, gamma_shift, gamma_weight);
  v ~ normal(0, sigma_v[v_scale]);
  u ~ markov_fields(field_sd, field_lambda, field_start, field_rank, diagonal_base, diagonal_slope,
                    link_start, link_from, link_to, link_weight, eigenvalue, multiplicity,
                    field_series, gap);
  beta ~ normal_or_flat(beta_mean, beta_precision);
  sigma_v ~ scale_prior(sigma_power, sigma_wall, sigma_tail, sigma_width);
  if (paper_priors) {
    alpha ~ uniform(0, 100);
    kappa ~ uniform(-1, 100);
    target += log(alpha / cv);          // the Jacobian from cv to alpha
  } else {
    cv ~ student_t(3, 0, cv_scale * cv_at(typical_mean / cv_mean, 1, kappa));
    kappa ~ normal(0.5, 0.5);
  }
  target += log_jacobian;
}
