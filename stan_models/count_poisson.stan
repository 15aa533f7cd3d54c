// Counts without overdispersion: Model 1 of Stefan (2008).
//
//   y_cl ~ Poisson(mu_c) for person l of cell c
//   log mu_c = x_c' beta + v_area(c), optionally + epsilon_c ~ Normal(0, sigma^2)
//   paper's priors: beta and the fixed v ~ Uniform(-10, 10)
//
// The data reduce to each cell's size and total.
functions {
  #include functions/regression.stan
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
}
parameters {
  vector[P] b;
  vector[n_z] z;
  vector<lower=0>[n_sd] raw_sigma_v;
  vector<lower=lambda_min, upper=lambda_max>[n_lambda] lambda;
  vector<lower=0>[n_noise] raw_sigma;
  vector[C * n_noise] z_cell;
}
transformed parameters {
  vector[n_sd] sigma_v = guided_scales_lp(raw_sigma_v, sigma_v_guide);
  vector[n_noise] sigma = guided_scales_lp(raw_sigma, sigma_guide);
  vector[K + (n_z ? n_z : M)] effects = regression_lp(b, z, sigma_v, lambda, bound, has_level,
      beta_guide, area_guide, graph, edges, spectrum);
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
  target += coefficient_log_prior(effects[:P], beta_prior);
  target += scale_log_prior(sigma_v, sigma_v_prior);
  target += dot_product(total, log_mu) - dot_product(n, exp(log_mu));
}
