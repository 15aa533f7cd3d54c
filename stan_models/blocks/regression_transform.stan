vector[P] beta;                         // the coefficients
vector[V] v;                            // the independent effects
vector[U] u;                            // the effects that lean on their neighbours
vector[F] field_sd = field_sds(sigma_v, lambda, field_scale, field_share);
vector[F] field_lambda = weighted_lambdas(lambda, field_dependence);
real log_jacobian = 0;
{
  // From z to beta, v and u. This changes the sampler's speed, and never the posterior.
  vector[V + U] prior;
  vector[J] typical_variance;
  vector[P] beta_variance = beta_floor;
  if (J > 0) {
    prior = prior_precision(sigma_v, field_sd, field_lambda, v_scale, field_start, diagonal_base,
                            diagonal_slope, field_series, gap);
    typical_variance = inv(prior[typical_level]);
    beta_variance += beta_growth * typical_variance;
  }
  beta = beta_centre + beta_axes * (sqrt(beta_variance) .* head(z, P));
  log_jacobian += 0.5 * sum(log(beta_variance));
  if (beta_bound > 0) {
    log_jacobian += 2 * sum(beta / beta_bound - log1p_exp(2 * beta / beta_bound));
    beta = beta_bound * tanh(beta / beta_bound);
  }
  if (J > 0) {
    vector[V + U] precision
        = data_precision(typical_variance, information, inflation_floor, inflation_growth);
    vector[V + U] variance = inv(prior + precision);
    vector[V + U] steps = sqrt(variance) .* tail(z, V + U);
    log_jacobian += 0.5 * sum(log(variance));
    vector[V + U] effects = shrunken_effects(steps, estimate - beta_loading * beta, precision,
        variance, J, dense_coupling, coupling, coupling_column, coupling_start, member,
        member_start, set_of);
    if (N_turned > 0) {
      vector[N_turned] unturned = effects[turned];
      effects[turned] = turn * unturned;
    }
    v = head(effects, V);
    u = tail(effects, U);
    for (f in 1:F) {
      if (field_series[f] > 0) {
        int from = V + field_start[f];
        int to = V + field_start[f + 1] - 1;
        vector[to - from + 1] shrunk = effects[from:to];
        vector[to - from + 1] from_prior = prior[from:to] .* variance[from:to];
        u[(from - V):(to - V)]
            = following_the_past(shrunk, from_prior, field_lambda[f], field_series[f], gap);
      }
    }
    if (G > 0) {
      log_jacobian += spare_log_density(steps, variance, member, member_start);
    }
    if (level_field > 0) {
      // As lambda nears its limit a field's mean wanders off, cancelled by the intercept.
      // Stretching that one direction keeps z on the same scale.
      int first = field_start[level_field];
      int last = field_start[level_field + 1] - 1;
      real own_lambda = field_lambda[level_field];
      vector[last - first + 1] field = u[first:last];
      real row_total = sum(diagonal_base[first:last])
                       + own_lambda * sum(diagonal_slope[first:last] - link_total[first:last]);
      real stretch = sqrt(1 + own_lambda * sum(link_total[first:last]) / row_total);
      real shift = (stretch - 1) / row_total * (dot_product(diagonal_base[first:last], field)
          + own_lambda * dot_product(diagonal_slope[first:last] - link_total[first:last], field));
      u[first:last] = field + shift;
      beta[1] -= shift;
      log_jacobian += log(stretch);
    }
  }
}
