/**
 * The sum of weight * u[from] * u[to].
 */
real sum_over_links(vector u, data array[] int from, data array[] int to, data vector weight) {
  if (min(weight) == 1 && max(weight) == 1) {
    return dot_product(u[from], u[to]);
  }
  return dot_product(weight, u[from] .* u[to]);
}

/**
 * Stationary AR(1) series, up to a constant. u holds the first period of every series, then the
 * second, and so on. Each value has the SD sigma, and two that lie g steps apart correlate as rho^g.
 */
real autoregressions_lpdf(vector u, real sigma, real rho, data int series, data vector gap) {
  real total = -series * log(sigma) - 0.5 * dot_self(u[1:series]) / square(sigma);
  for (t in 1:rows(gap)) {
    real r = pow(rho, gap[t]);
    real variance = square(sigma) * (1 - square(r));
    vector[series] innovation = u[(t * series + 1):((t + 1) * series)]
                                - r * u[((t - 1) * series + 1):(t * series)];
    total -= 0.5 * (series * log(variance) + dot_self(innovation) / variance);
  }
  return total;
}

/**
 * Gaussian Markov fields, one after another in u, up to a constant. A field is normal
 * about zero with the precision Q / sd^2, where
 *
 *   Q = diag(diagonal_base + lambda * diagonal_slope) - lambda * W,
 *
 * and W holds the weights of the links. With d neighbours (Zhou & You 2007, section 2.2):
 *
 *                        diagonal          lambda
 *   Leroux (9)         1 + lambda (d - 1)  0 to 1
 *   CAR (4)                  d            -1 to 1
 *   Clayton-Kaldor (5)       1             within the range that keeps Q positive
 *   intrinsic (7)            d             1, and each connected part sums to zero
 *
 * A random walk is an intrinsic field whose links join the periods.
 * Up to a constant, log det Q is the sum of multiplicity * log(1 + lambda * eigenvalue).
 * A field of AR(1) series has the density above, with rho = lambda and its prior 1 - rho^2.
 * Near 1 the series would pass for an area effect, and a uniform prior piles up there.
 */
real markov_fields_lpdf(vector u, vector field_sd, vector field_lambda,
                        data array[] int field_start, data vector field_rank,
                        data vector diagonal_base, data vector diagonal_slope,
                        data array[] int link_start, data array[] int link_from,
                        data array[] int link_to, data vector link_weight,
                        data array[] vector eigenvalue, data array[] vector multiplicity,
                        data array[] int field_series, data vector gap) {
  real total = 0;
  for (f in 1:rows(field_sd)) {
    int first = field_start[f];
    int last = field_start[f + 1] - 1;
    int first_link = link_start[f];
    int last_link = link_start[f + 1] - 1;
    real lambda = field_lambda[f];
    vector[last - first + 1] field = u[first:last];
    if (field_series[f] > 0) {
      total += autoregressions_lpdf(field | field_sd[f], lambda, field_series[f], gap);
      total += log1m(square(lambda));
    } else {
      vector[last - first + 1] squares = square(field);
      real form = dot_product(diagonal_base[first:last], squares)
                  + lambda * dot_product(diagonal_slope[first:last], squares);
      if (last_link >= first_link) {
        form -= 2 * lambda * sum_over_links(u, link_from[first_link:last_link],
            link_to[first_link:last_link], link_weight[first_link:last_link]);
      }
      total += 0.5 * dot_product(multiplicity[f], log1p(lambda * eigenvalue[f]))
               - field_rank[f] * log(field_sd[f]) - 0.5 * form / square(field_sd[f]);
    }
  }
  return total;
}

/**
 * For each field, a weighted sum of 1 and the dependence parameters.
 */
vector weighted_lambdas(vector lambda, data array[] row_vector weights) {
  vector[size(weights)] sums;
  for (f in 1:size(weights)) {
    sums[f] = weights[f] * append_row(1, lambda);
  }
  return sums;
}

/**
 * The SD of each field. The two fields of BYM2 share one variance, as lambda to 1 - lambda.
 */
vector field_sds(vector sigma_v, vector lambda, data array[] int field_scale,
                 data array[] row_vector field_share) {
  vector[size(field_scale)] sds;
  for (f in 1:size(field_scale)) {
    sds[f] = sigma_v[field_scale[f]] * sqrt(field_share[f] * append_row(1, lambda));
  }
  return sds;
}
