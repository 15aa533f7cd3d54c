#include functions/priors.stan
#include functions/fields.stan
#include functions/guide.stan

/**
 * x' beta plus the effects, for each cell. blocks/regression_data.stan describes the data.
 */
vector linear_predictor(data matrix X, vector beta, vector v, vector u, data array[,] int level,
                        data array[] vector covariate) {
  int intercepts = size(level) - size(covariate);
  vector[rows(beta) - cols(X) + rows(v) + rows(u)] effects
      = append_row(tail(beta, rows(beta) - cols(X)), append_row(v, u));
  vector[rows(X)] predictor;
  if (cols(X) > 0) {
    predictor = X * head(beta, cols(X));
  } else {
    predictor = rep_vector(0, rows(X));
  }
  for (t in 1:size(level)) {
    if (t <= intercepts) {
      predictor += effects[level[t]];
    } else {
      predictor += effects[level[t]] .* covariate[t - intercepts];
    }
  }
  return predictor;
}
