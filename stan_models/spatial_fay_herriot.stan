// Known sampling variances with any area effects and link: Model 2 of Zhou & You
// (2007), the other structures of their section 2.2, and the unmatched models of
// their section 5.
//
//   y_i | theta_i ~ Normal(theta_i, s_i^2), s_i^2 known
//   link(theta_i) = x_i' beta + v_i
//   Model 2: v ~ MVN(0, sigma_v^2 (lambda R + (1 - lambda) I)^-1), lambda ~ Uniform(0, 1)
//   paper's priors: beta flat, sigma_v^2 ~ InverseGamma(a, b)
//
// Nothing is integrated out.
functions {
  #include functions/regression.stan
  #include functions/links.stan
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

  int<lower=1> C;                       // sampled areas
  matrix[C, K] X;
  array[C] int<lower=1, upper=M> area;
  vector[C] y;
  vector<lower=0>[C] s;
  int<lower=0, upper=1> log_link, logit_link;
}
parameters {
  vector[P] b;
  vector[n_z] z;
  vector<lower=0>[n_sd] raw_sigma_v;
  vector<lower=lambda_min, upper=lambda_max>[n_lambda] lambda;
}
transformed parameters {
  vector[n_sd] sigma_v = guided_scales_lp(raw_sigma_v, sigma_v_guide);
  vector[K + (n_z ? n_z : M)] effects = regression_lp(b, z, sigma_v, lambda, bound, has_level,
      beta_guide, area_guide, graph, edges, spectrum);
}
model {
  target += coefficient_log_prior(effects[:P], beta_prior);
  target += scale_log_prior(sigma_v, sigma_v_prior);
  y ~ normal(inverse_link(linear_predictor(effects, X, area), log_link, logit_link), s);
}
