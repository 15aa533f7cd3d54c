#include functions/priors.stan
#include functions/guided.stan
#include functions/area_effects.stan

/**
 * The K coefficients and M area effects of x' beta + v. Adds the prior of v and
 * all Jacobians; the program adds the priors of beta and sigma_v.
 *
 * The sizes of the parameters say which effects are meant:
 *
 *                           b      z    sigma_v  lambda
 *   none                    K      0       0       0
 *   fixed                 K + M    0       0       0
 *   iid                     K      M       1       0
 *   Leroux, CAR, C-K        K      M       1       1
 *   BYM                     K     2M       2       0
 *   BYM2                    K     2M       1       1
 *
 * @param bound If positive, each coefficient lies in (-bound, bound).
 * @param has_level 1 if the first coefficient is an unbounded intercept.
 * @param beta_guide See guided_coefficients_lp.
 * @param area_guide One row an area: precision, mean working response, mean covariates.
 * @param graph One row an area: number of neighbours; q0 and q1, where the diagonal
 *   of Q is q0 + lambda q1; the multiplier of sigma_u; then `members` as in
 *   intrinsic_effects_lp.
 * @return beta, then v, then for BYM and BYM2 the spatial part u of v.
 */
vector regression_lp(vector b, vector z, vector sigma_v, vector lambda, data real bound,
                     data int has_level, data matrix beta_guide, data matrix area_guide,
                     data matrix graph, data array[,] int edges, data matrix spectrum) {
  int M = rows(area_guide);
  int K = cols(area_guide) - 2;
  vector[M] precision = area_guide[:, 1];
  vector[M] degree = graph[:, 1];
  vector[M] diagonal = graph[:, 2];
  vector[M] variance = rep_vector(0, M);  // of each effect given its neighbours
  vector[M] sd_iid = rep_vector(0, M);
  vector[M] sd_spatial = rep_vector(0, M);
  if (rows(z) == M) {
    if (rows(lambda)) {
      diagonal += lambda[1] * graph[:, 3];
    }
    variance = square(sigma_v[1]) ./ diagonal;
  } else if (rows(z) == 2 * M) {
    if (rows(lambda)) {
      // An island has no spatial part, so its iid part takes the whole variance.
      sd_iid = sigma_v[1] * sqrt(1 - lambda[1] * graph[:, 5:] * rep_vector(1, cols(graph) - 4));
      sd_spatial = sigma_v[1] * sqrt(lambda[1]) * graph[:, 4];
    } else {
      sd_iid = rep_vector(sigma_v[1], M);
      sd_spatial = sigma_v[2] * graph[:, 4];
    }
    variance = square(sd_iid) + square(sd_spatial) ./ (degree + 1);
  }

  vector[rows(b)] beta
      = guided_coefficients_lp(b, sum(precision ./ (1 + precision .* variance)), beta_guide);
  if (bound > 0) {
    target += 2 * sum(beta / bound - log1p_exp(2 * beta / bound));
    beta = bound * tanh(beta / bound);
  }

  int length = K + (rows(z) ? rows(z) : M);
  vector[length] effects = rep_vector(0, length);
  effects[:rows(b)] = beta;
  if (rows(z)) {
    vector[M] residual = area_guide[:, 2] - area_guide[:, 3:] * beta;
    if (rows(z) == 2 * M) {
      vector[M] u = intrinsic_effects_lp(z[(M + 1):], sd_spatial, residual,
                                         precision ./ (1 + precision .* square(sd_iid)),
                                         degree, edges, graph[:, 5:]);
      vector[M] iid = guided_effects_lp(z[:M], inv_square(sd_iid), residual - u, precision);
      target += -0.5 * dot_self(iid ./ sd_iid) - sum(log(sd_iid));
      effects[(K + 1):] = append_row(u + iid, u);
    } else if (rows(lambda)) {
      vector[M + 1] shifted
          = autoregressive_effects_lp(z, sigma_v[1], lambda[1], diagonal, residual, precision,
                                      degree, edges, spectrum, has_level);
      effects[1] -= shifted[1];
      effects[(K + 1):] = shifted[2:];
    } else {
      effects[(K + 1):] = normal_effects_lp(z, sigma_v[1], residual, precision);
    }
  }
  return effects;
}

/**
 * x' beta + v for each row of X, from the result of regression_lp.
 */
vector linear_predictor(vector effects, data matrix X, data array[] int area) {
  vector[rows(effects) - cols(X)] v = effects[(cols(X) + 1):];
  if (cols(X) == 0) {
    return v[area];
  }
  return X * effects[:cols(X)] + v[area];
}
