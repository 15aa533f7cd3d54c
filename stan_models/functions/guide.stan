// For speed only; a reader can skip this file. These functions bring the posterior close to
// independent standard normals. Each effect is measured from where a rough normal
// approximation of the likelihood would put it, given beta and the coarser effects, and in
// units of its SD there. So it is centred where its data are strong, and not where they are weak.
//
// The embedded engine works an argument out again wherever a function mentions it, so long
// vectors are put in variables first.

/**
 * Of an AR(1) series, between each period and the next.
 */
vector correlations(real rho, data vector gap) {
  vector[rows(gap)] r;
  for (t in 1:rows(gap)) {
    r[t] = pow(rho, gap[t]);
  }
  return r;
}

/**
 * AR(1) series that were shrunk towards zero, now shrunk towards what their past predicts.
 * `from_prior` is the prior's share in each value. The Jacobian is 1.
 */
vector following_the_past(vector shrunk, vector from_prior, real rho, data int series,
                          data vector gap) {
  vector[rows(shrunk)] u = shrunk;
  vector[series] latest = shrunk[1:series];
  for (t in 1:rows(gap)) {
    int first = t * series + 1;
    int last = (t + 1) * series;
    latest = shrunk[first:last] + pow(rho, gap[t]) * (from_prior[first:last] .* latest);
    u[first:last] = latest;
  }
  return u;
}

/**
 * The prior precision of each of (v, u), given all the others or, in an AR(1) series, the past.
 */
vector prior_precision(vector sigma_v, vector sds, vector lambdas, data array[] int v_scale,
                       data array[] int field_start, data vector diagonal_base,
                       data vector diagonal_slope, data array[] int field_series,
                       data vector gap) {
  vector[rows(sigma_v)] of_scale = inv(square(sigma_v));
  vector[rows(diagonal_base)] of_u;
  for (f in 1:rows(sds)) {
    int first = field_start[f];
    int last = field_start[f + 1] - 1;
    if (field_series[f] > 0) {
      vector[rows(gap) + 1] of_period
          = inv_square(sds[f]) ./ append_row(1, 1 - square(correlations(lambdas[f], gap)));
      of_u[first:last] = to_vector(rep_matrix(of_period', field_series[f]));
    } else {
      of_u[first:last] = append_col(diagonal_base[first:last], diagonal_slope[first:last])
                         * ([1, lambdas[f]]' * inv_square(sds[f]));
    }
  }
  if (size(v_scale) == 0) {
    return of_u;
  }
  return append_row(of_scale[v_scale], of_u);
}

/**
 * The precision that the data give each of (v, u). It falls as the finer effects vary more.
 */
vector data_precision(vector typical_variance, data vector information,
                      data vector inflation_floor, data matrix inflation_growth) {
  if (cols(inflation_growth) == 1) {
    return information;
  }
  return information ./ (inflation_floor + inflation_growth * typical_variance);
}

/**
 * The sums of consecutive runs of x, where run i begins at start[i].
 */
vector run_sums(vector x, data array[] int start) {
  vector[start[size(start)]] running = cumulative_sum(append_row(0, x));
  return running[start[2:]] - running[start[:(size(start) - 1)]];
}

/**
 * A matrix in compressed rows, times x. The embedded engine makes Stan's own version dense.
 */
vector sparse_product(data vector value, data array[] int column, data array[] int start,
                      vector x) {
  return run_sums(value .* x[column], start);
}

/**
 * Each effect as its step plus its shrunken estimate. An estimate depends only on coarser
 * effects, so each sweep settles one more of them, and the Jacobian is 1.
 */
vector shrunken_effects(vector steps, vector estimate, vector precision, vector variance,
                        data int sweeps, data matrix dense_coupling, data vector coupling,
                        data array[] int coupling_column, data array[] int coupling_start,
                        data array[] int member, data array[] int member_start,
                        data array[] int set_of) {
  vector[rows(steps)] shrinkage = variance .* precision;
  vector[rows(steps)] uncoupled = steps + shrinkage .* estimate;
  vector[rows(steps)] effects = uncoupled;
  for (sweep in 1:sweeps) {
    if (sweep > 1 && rows(dense_coupling) > 0) {
      effects = uncoupled - shrinkage .* (dense_coupling * effects);
    } else if (sweep > 1 && rows(coupling) > 0) {
      effects = uncoupled
                - shrinkage .* sparse_product(coupling, coupling_column, coupling_start, effects);
    }
    if (size(member) > 0) {
      // The least certain levels absorb most of what it takes for a set to sum to zero.
      vector[size(member_start)] excess = append_row(
          run_sums(effects[member], member_start) ./ run_sums(variance[member], member_start), 0);
      effects -= variance .* excess[set_of];
    }
  }
  return effects;
}

/**
 * A set that sums to zero leaves the sum of its steps unused. This gives that sum a density.
 */
real spare_log_density(vector steps, vector variance, data array[] int member,
                       data array[] int member_start) {
  return normal_lpdf(run_sums(steps[member], member_start) | 0,
                     sqrt(run_sums(variance[member], member_start)));
}
