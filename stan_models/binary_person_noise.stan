// A yes/no answer with an error for each person: Models 2 (logit) and 4 (probit) of
// Stefan, Streinu Cercel & Ion (2010).
//
//   y_cl ~ Bernoulli(pi_cl) for person l of cell c
//   link(pi_cl) = mu_c + epsilon_cl, mu_c = x_c' beta + the effects of cell c
//   epsilon_cl ~ Logistic(0, sigma) for logit, Normal(0, sigma^2) for probit
//   paper's priors: beta and the fixed area effects ~ Normal(0, variance 1000),
//                   sigma ~ Gamma(0.001, 0.001)
//
// epsilon is integrated out, exactly for probit and by quadrature for logit. The data
// determine only mu / sqrt(1 + sigma^2), so beta, v and u here are on that marginal scale.
functions {
  #include functions/regression.stan
  #include functions/binomial.stan

  /**
   * A person says yes when mu + sigma L1 + L2 > 0, for two standard logistics. Summing over
   * the narrower of the two terms keeps the integrand smooth for every sigma.
   */
  real binomial_logit_with_noise_lpdf(data vector y, data vector n, vector mu, real sigma,
                                      data row_vector nodes, data vector node_weights) {
    real wide = fmax(sigma, 1);
    real narrow = fmin(sigma, 1);
    vector[rows(y)] no = inv(1 + exp(mu / wide) * exp(nodes * narrow / wide)) * node_weights;
    return dot_product(y, log1m(no)) + dot_product(n - y, log(no));
  }
}
data {
  #include blocks/regression_data.stan
  vector<lower=0>[C] n;                 // people in each cell (weighted)
  vector<lower=0>[C] y;                 // how many of them said yes (weighted)
  int<lower=0, upper=1> probit;
  int<lower=0, upper=1> marginal_prior; // 1 if the prior of beta is for the marginal scale
  int<lower=0, upper=1> paper_priors;   // 1 gives sigma the gamma prior, in place of the next
  #include blocks/noise_prior_data.stan
  int<lower=1> N_nodes;                 // quadrature over a standard logistic
  row_vector[N_nodes] nodes;
  vector[N_nodes] node_weights;
}
parameters {
  #include blocks/regression_parameters.stan
  real<lower=0> sigma;
}
transformed parameters {
  #include blocks/regression_transform.stan
}
model {
  real inflation = sqrt(1 + square(sigma));
  vector[C] marginal_mu = linear_predictor(X, beta, v, u, level, covariate);
  if (probit) {
    y ~ weighted_binomial_probit(n, marginal_mu);
  } else {
    y ~ binomial_logit_with_noise(n, marginal_mu * inflation, sigma, nodes, node_weights);
  }
  v ~ normal(0, sigma_v[v_scale]);
  u ~ markov_fields(field_sd, field_lambda, field_start, field_rank, diagonal_base, diagonal_slope,
                    link_start, link_from, link_to, link_weight, eigenvalue, multiplicity,
                    field_series, gap);
  if (marginal_prior) {
    beta ~ normal_or_flat(beta_mean, beta_precision);
  } else {
    beta * inflation ~ normal_or_flat(beta_mean, beta_precision);
    target += P * log(inflation);
  }
  sigma_v ~ scale_prior(sigma_power, sigma_wall, sigma_tail, sigma_width);
  if (paper_priors) {
    sigma ~ gamma(0.001, 0.001);
  } else {
    [sigma]' ~ scale_prior(noise_power, noise_wall, noise_tail, noise_width);
  }
  target += log_jacobian;
}
