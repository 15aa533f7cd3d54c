// Direct estimates over time, with correlated sampling errors: Rao & Yu (1994).
//
//   y_i | theta_i ~ MVN(theta_i, diag(s_i) R diag(s_i)) over the periods t of area i, R known
//   theta_it = x_it' beta + v_i + u_it, with u_it = rho u_i,t-1 + an innovation
//
// Nothing is integrated out, and any other effects may be added.
// A cell is a direct estimate.
// v holds the independent effects, and u those that lean on their neighbours or their past.
functions {
  #include functions/regression.stan

  /**
   * Up to a constant. `whitening` is the inverse of R's Cholesky factor, in compressed rows.
   */
  real correlated_normal_lpdf(data vector y, vector theta, data vector s, data vector whitening,
                              data array[] int column, data array[] int start) {
    vector[rows(y)] errors = (y - theta) ./ s;
    return -0.5 * dot_self(sparse_product(whitening, column, start, errors));
  }
}
data {
  #include blocks/regression_data.stan
  vector[C] y;                          // the direct estimates
  vector<lower=0>[C] s;                 // their standard errors
  int<lower=C> N_whitening;
  vector[N_whitening] whitening;
  array[N_whitening] int whitening_column;
  array[C + 1] int whitening_start;
}
parameters {
  #include blocks/regression_parameters.stan
}
transformed parameters {
  #include blocks/regression_transform.stan
}
model {
  vector[C] theta = linear_predictor(X, beta, v, u, level, covariate);
  y ~ correlated_normal(theta, s, whitening, whitening_column, whitening_start);
  v ~ normal(0, sigma_v[v_scale]);
  u ~ markov_fields(field_sd, field_lambda, field_start, field_rank, diagonal_base, diagonal_slope,
                    link_start, link_from, link_to, link_weight, eigenvalue, multiplicity,
                    field_series, gap);
  beta ~ normal_or_flat(beta_mean, beta_precision);
  sigma_v ~ scale_prior(sigma_power, sigma_wall, sigma_tail, sigma_width);
  target += log_jacobian;
}
