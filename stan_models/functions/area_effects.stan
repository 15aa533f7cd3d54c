// The priors on area effects (Zhou & You 2007, section 2.2), for any likelihood.
// Needs guided.stan.

/**
 * Effects with precision Q / sigma^2, Q = diag(diagonal) - lambda W, where W is
 * the adjacency matrix: the Leroux (9), CAR (4) and Clayton-Kaldor (5) models.
 *
 * @param spectrum log det Q = sum(column 2 * log(1 + lambda * column 1)) + constant.
 * @param has_level 1 if the intercept may trade places with the effects' mean.
 * @return The effects, preceded by an amount to take from the intercept.
 */
vector autoregressive_effects_lp(vector z, real sigma, real lambda, vector diagonal,
                                 vector residual, vector precision, vector degree,
                                 data array[,] int edges, data matrix spectrum,
                                 data int has_level) {
  int M = rows(z);
  vector[M] v = guided_effects_lp(z, diagonal / square(sigma), residual, precision);
  real shift = 0;
  if (has_level) {
    // As Q nears singularity the mean effect wanders off, cancelled by the
    // intercept. Stretching that one direction keeps z on the same scale.
    vector[M] row_sums = diagonal - lambda * degree;
    real stretch = sqrt(sum(diagonal) / sum(row_sums));
    shift = (stretch - 1) * dot_product(row_sums, v) / sum(row_sums);
    v += shift;
    target += log(stretch);
  }
  target += 0.5 * dot_product(spectrum[:, 2], log1p(lambda * spectrum[:, 1])) - M * log(sigma)
            - (0.5 * dot_product(diagonal, square(v))
               - lambda * dot_product(v[edges[1]], v[edges[2]])) / square(sigma);
  return append_row(shift, v);
}

/**
 * Intrinsic autoregressive effects (7) that sum to zero in each component of
 * the graph. An island's is zero.
 *
 * @param scale Each area's sigma_u, the same throughout a component.
 * @param members One column a component of two or more areas, 1 for its areas.
 */
vector intrinsic_effects_lp(vector z, vector scale, vector residual, vector precision,
                            vector degree, data array[,] int edges, data matrix members) {
  int M = rows(z);
  int G = cols(members);
  vector[M] linked = members * rep_vector(1, G);
  vector[M] variance = inv(precision + (degree + 1 - linked) ./ square(scale));
  vector[M] noise = sqrt(variance) .* z;
  vector[M] free = variance .* precision .* residual + noise;
  // The least certain areas absorb most of what it takes to sum to zero.
  vector[G] slack = members' * variance;
  vector[M] u = linked .* free - variance .* (members * ((members' * free) ./ slack));
  vector[M] unit = u ./ scale;
  target += 0.5 * (dot_product(linked, log(variance)) - sum(log(slack)));
  target += -0.5 * dot_self(unit[edges[1]] - unit[edges[2]])
            - dot_product(linked - members * inv(members' * linked), log(scale));
  // Directions of z that u ignores are standard normal and otherwise unused.
  target += -0.5 * (sum(square(members' * noise) ./ slack) + dot_product(1 - linked, square(z)));
  return u;
}
