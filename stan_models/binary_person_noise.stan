// A binary answer with an error for each person: Models 2 (logit) and 4 (probit) of
// Stefan, Streinu Cercel & Ion (2010).
//
//   y_cl ~ Bernoulli(pi_cl) for person l of cell c
//   link(pi_cl) = mu_c + epsilon_cl, mu_c = x_c' beta + v_area(c)
//   epsilon_cl ~ Logistic(0, sigma) for logit, Normal(0, sigma^2) for probit
//   paper's priors: beta and the fixed v ~ Normal(0, variance 1000),
//                   sigma ~ Gamma(0.001, 0.001)
//
// epsilon is integrated out, exactly for probit and by quadrature for logit. The data
// determine only mu / sqrt(1 + sigma^2), so `effects` is on that marginal scale.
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
  matrix[1, 5] sigma_prior;
  int<lower=0, upper=1> marginal_prior; // 1 if beta_prior is for the marginal scale
  int<lower=1> Q;                       // quadrature over a standard logistic
  row_vector[Q] nodes;
  vector[Q] weights;
}
transformed data {
  // The prior's precision and pull along each of b, for a prior on the conditional scale.
  matrix[P, P] factor = beta_guide[:, 4:];
  vector[P] tightening = (1 - marginal_prior) * square(factor)' * beta_prior[:, 2];
  vector[P] pull = (1 - marginal_prior) * factor' * (beta_prior[:, 2] .* beta_guide[:, 1]);
}
parameters {
  vector[P] b;
  vector[n_z] z;
  vector<lower=0>[n_sd] raw_sigma_v;
  vector<lower=lambda_min, upper=lambda_max>[n_lambda] lambda;
  vector<lower=0>[1] sigma;
}
transformed parameters {
  vector[n_sd] sigma_v = guided_scales_lp(raw_sigma_v, sigma_v_guide);
  // A large sigma makes that prior narrow on the marginal scale; b follows it.
  vector[P] spread = inv_sqrt(1 + square(sigma[1]) * tightening);
  vector[K + (n_z ? n_z : M)] effects = regression_lp(
      spread .* (b - square(sigma[1]) * pull .* spread), z, sigma_v, lambda, bound, has_level,
      beta_guide, area_guide, graph, edges, spectrum);
}
model {
  vector[C] marginal = linear_predictor(effects, X, area);
  real inflation = sqrt(1 + square(sigma[1]));
  target += sum(log(spread));
  if (marginal_prior) {
    target += coefficient_log_prior(effects[:P], beta_prior);
  } else {
    target += coefficient_log_prior(effects[:P] * inflation, beta_prior) + P * log(inflation);
  }
  target += scale_log_prior(sigma_v, sigma_v_prior) + scale_log_prior(sigma, sigma_prior);
  if (probit) {
    target += binomial_log_kernel(total, n, marginal, 1);
  } else {
    // y = 1 when mu + sigma L1 + L2 > 0 for two standard logistics. Summing over the
    // narrower of the two terms keeps the integrand smooth for every sigma.
    real wide = fmax(sigma[1], 1);
    real narrow = fmin(sigma[1], 1);
    matrix[C, Q] odds = exp(marginal * inflation / wide) * exp(nodes * narrow / wide);
    vector[C] failure = inv(1 + odds) * weights;
    target += dot_product(total, log1m(failure)) + dot_product(n - total, log(failure));
  }
}
