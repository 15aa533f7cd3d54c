// A binary answer: Models 1 (logit) and 3 (probit) of Stefan, Streinu Cercel & Ion
// (2010), and their variant with an error for each cell.
//
//   y_cl ~ Bernoulli(pi_c) for person l of cell c
//   link(pi_c) = x_c' beta + v_area(c), optionally + epsilon_c
//   epsilon_c ~ Logistic(0, sigma) for logit, Normal(0, sigma^2) for probit
//   paper's priors: beta and the fixed v ~ Normal(0, variance 1000)
//
// The data reduce to one binomial count a cell.
functions {
  #include functions/regression.stan
  #include functions/binomial.stan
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
  vector<lower=0>[C] total;             // how many of them have y = 1 (weighted)
  int<lower=0, upper=1> probit;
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
    real variance = square(sigma[1]) * (probit ? 1 : square(pi()) / 3);
    epsilon = guided_effects_lp(z_cell, rep_vector(inv(variance), C),
        cell_guide[:, 2] - linear_predictor(effects, X, area), cell_guide[:, 1]);
  }
}
model {
  vector[C] mu = linear_predictor(effects, X, area);
  if (n_noise) {
    mu += epsilon;
    target += scale_log_prior(sigma, sigma_prior);
    if (probit) {
      epsilon ~ normal(0, sigma[1]);
    } else {
      epsilon ~ logistic(0, sigma[1]);
    }
  }
  target += coefficient_log_prior(effects[:P], beta_prior);
  target += scale_log_prior(sigma_v, sigma_v_prior);
  target += binomial_log_kernel(total, n, mu, probit);
}
