// Counts with a random rate for each person: Model 3 of Stefan (2008) and, with
// kappa = 0, the regional and county models of Stefan (2009).
//
//   y_cl | nu_cl ~ Poisson(nu_cl) for person l of cell c
//   nu_cl ~ Gamma(mu_c^(1 - kappa) / alpha, mu_c^-kappa / alpha)
//   log mu_c = x_c' beta + v_area(c), optionally + epsilon_c ~ Normal(0, sigma^2)
//   paper's priors: alpha ~ Uniform(0, 100), kappa ~ Uniform(-1, 100),
//                   beta and the fixed v ~ Uniform(-10, 10)
//
// nu is integrated out, which leaves y negative binomial with mean mu and variance
// mu + alpha mu^(1 + kappa). The data reduce to the frequencies of (cell, y).
functions {
  #include functions/regression.stan
  #include functions/dispersion.stan
  #include functions/rising.stan
}
data {
  // The regression and its area effects; functions/regression.stan explains these.
  int<lower=0> K, M, P, E, G, J, n_z, n_sd, n_lambda, has_level;
  real bound, lambda_min, lambda_max;
  matrix[P, 2] beta_prior;
  matrix[n_sd, 5] sigma_v_prior;
  vector[n_sd] sigma_v_guide;
  matrix[P, P + 3] beta_guide;
  matrix[M, K + 2] area_guide;
  matrix[M, G + 4] graph;
  array[2, E] int edges;
  matrix[J, 2] spectrum;

  int<lower=1> C;                       // cells: distinct rows of (area, covariates)
  matrix[C, K] X;
  array[C] int<lower=1, upper=M> area;
  vector<lower=0>[C] n;                 // people in each cell (weighted)
  vector<lower=0>[C] total;             // the sum of their y (weighted)
  int<lower=0, upper=1> n_noise;        // 1 adds an error to each cell
  matrix[n_noise, 5] sigma_prior;
  vector[n_noise] sigma_guide;
  matrix[C * n_noise, 2] cell_guide;    // precision, working response
  int<lower=0, upper=1> n_kappa;        // 1 estimates kappa, 0 takes known_kappa
  real known_kappa;
  vector[5] dispersion_prior;           // see functions/dispersion.stan
  vector[1] cv_guide;
  int<lower=0> n_log, n_gamma;          // see functions/rising.stan
  array[n_log] int log_at;
  matrix[n_log, 2] log_terms;
  array[n_gamma] int gamma_at;
  matrix[n_gamma, 2] gamma_terms;
}
parameters {
  vector[P] b;
  vector[n_z] z;
  vector<lower=0>[n_sd] raw_sigma_v;
  vector<lower=lambda_min, upper=lambda_max>[n_lambda] lambda;
  vector<lower=0>[n_noise] raw_sigma;
  vector[C * n_noise] z_cell;
  vector<lower=0>[1] raw_cv;
  vector<lower=-1, upper=100>[n_kappa] free_kappa;
}
transformed parameters {
  vector[n_sd] sigma_v = guided_scales_lp(raw_sigma_v, sigma_v_guide);
  vector[n_noise] sigma = guided_scales_lp(raw_sigma, sigma_guide);
  vector[K + (n_z ? n_z : M)] effects = regression_lp(b, z, sigma_v, lambda, bound, has_level,
      beta_guide, area_guide, graph, edges, spectrum);
  real kappa = n_kappa ? free_kappa[1] : known_kappa;
  real log_alpha = log_alpha_lp(guided_scales_lp(raw_cv, cv_guide)[1], kappa, dispersion_prior);
  vector[C * n_noise] epsilon;
  if (n_noise) {
    epsilon = normal_effects_lp(z_cell, sigma[1],
        cell_guide[:, 2] - linear_predictor(effects, X, area), cell_guide[:, 1]);
  }
}
model {
  vector[C] log_mu = linear_predictor(effects, X, area);
  if (n_noise) {
    log_mu += epsilon;
    target += scale_log_prior(sigma, sigma_prior);
  }
  vector[C] log_scale = log_alpha + kappa * log_mu;  // of the gamma
  vector[C] shape = exp(log_mu - log_scale);
  target += coefficient_log_prior(effects[:P], beta_prior);
  target += scale_log_prior(sigma_v, sigma_v_prior);
  if (n_gamma) {
    target += rounding_wall(shape[gamma_at]);
  }
  target += log_rising_sum(shape, log_at, log_terms, gamma_at, gamma_terms)
            + dot_product(total, log_scale)
            - dot_product(n .* shape + total, log1p(exp(log_scale)));
}
