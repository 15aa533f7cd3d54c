// Direct estimates over time: Rao & Yu (1994), with independent sampling errors.
//
//   y_it | theta_it ~ Normal(theta_it, s_it^2), s_it^2 known
//   theta_it = x_it' beta + the effects of area i and of period t + w_it
//   w_it ~ Normal(0, sigma_w^2), and two of one area that lie g steps apart correlate as rho^g
//   rho has the prior 1 - rho^2, or is zero
//
// w is integrated out, and drawn afterwards from its normal conditional. A cell is a direct
// estimate. v holds the independent effects, and u those that lean on their neighbours or their past.
functions {
  #include functions/regression.stan

  /**
   * Of estimates that are `predicted` plus AR(1) series plus sampling errors, up to a constant.
   * This is the Kalman filter, for all areas at once.
   */
  real noisy_autoregressions_lpdf(data vector y, vector predicted, real sigma, real rho,
                                  data array[,] int cell, data array[] vector precision,
                                  data vector step) {
    int areas = rows(precision[1]);
    vector[rows(y)] residual = y - predicted;
    vector[areas] w = rep_vector(0, areas);  // its mean and variance, given the past
    vector[areas] variance = rep_vector(square(sigma), areas);
    real total = 0;
    for (t in 1:size(precision)) {
      vector[areas] surprise = residual[cell[t]] - w;
      vector[areas] widening = 1 + variance .* precision[t];
      vector[areas] score = precision[t] .* surprise ./ widening;
      total -= 0.5 * (dot_product(score, surprise) + sum(log(widening)));
      if (t < size(precision)) {
        real r = pow(rho, step[t]);
        w = r * (w + variance .* score);
        variance = square(r) * (variance ./ widening) + square(sigma) * (1 - square(r));
      }
    }
    return total;
  }

  /**
   * How many times the variance of a series' mean exceeds that of independent values' mean.
   */
  real persistence(real rho, data vector step) {
    real with_the_past = 0;
    real total = 0;
    for (t in 1:rows(step)) {
      with_the_past = pow(rho, step[t]) * (1 + with_the_past);
      total += with_the_past;
    }
    return 1 + 2 * total / (rows(step) + 1);
  }
}
data {
  #include blocks/regression_data.stan
  vector[C] y;                          // the direct estimates
  vector<lower=0>[C] s;                 // their standard errors
  int<lower=2> N_periods;
  int<lower=1> M;                       // areas that have an estimate
  array[N_periods, M] int cell;         // each area's estimate in each period; any, if it has none
  array[N_periods] vector<lower=0>[M] sampling_precision;  // 1 / s^2, or zero if it has none
  vector<lower=0>[N_periods - 1] step;  // from each period to the next
  int<lower=0, upper=1> rho_is_free;
  real rho_min;
  int<lower=0, upper=rho_is_free> guide_follows_rho;  // for speed, if the areas are many
  vector[1] w_power, w_wall, w_tail, w_width;  // the prior of sigma_w, as in scale_prior
}
parameters {
  #include blocks/regression_parameters.stan
  vector<lower=rho_min, upper=1>[rho_is_free] rho;
}
transformed parameters {
  #include blocks/regression_transform.stan
  // For speed: the last of sigma_v is how much w blurs an area's effect, which the guide follows.
  vector[1] sigma_w = tail(sigma_v, 1);
  if (guide_follows_rho) {
    real widening = sqrt(persistence(rho[1], step));
    sigma_w /= widening;
    log_jacobian -= log(widening);
  }
}
model {
  vector[C] predicted = linear_predictor(X, beta, v, u, level, covariate);
  if (rho_is_free) {
    y ~ noisy_autoregressions(predicted, sigma_w[1], rho[1], cell, sampling_precision, step);
    target += log1m(square(rho[1]));
  } else {
    y ~ normal(predicted, sqrt(square(s) + square(sigma_w[1])));
  }
  sigma_w ~ scale_prior(w_power, w_wall, w_tail, w_width);
  v ~ normal(0, sigma_v[v_scale]);
  u ~ markov_fields(field_sd, field_lambda, field_start, field_rank, diagonal_base, diagonal_slope,
                    link_start, link_from, link_to, link_weight, eigenvalue, multiplicity,
                    field_series, gap);
  beta ~ normal_or_flat(beta_mean, beta_precision);
  sigma_v ~ scale_prior(sigma_power, sigma_wall, sigma_tail, sigma_width);
  target += log_jacobian;
}
