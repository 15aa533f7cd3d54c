// Changes of variables that bring a posterior close to independent standard
// normals. They use "guides": rough normal approximations of the likelihood,
// worked out before sampling. Each function adds its Jacobian, so a guide
// changes the sampler's speed and never the posterior.

/**
 * Zero-mean effects, centred where the data are strong and non-centred where
 * they are weak. Adds the Jacobian only; the caller adds the prior.
 *
 * @param residual What the data alone say that each effect is.
 * @param precision How sure they are; 0 for no data.
 */
vector guided_effects_lp(vector z, vector prior_precision, vector residual, vector precision) {
  vector[rows(z)] variance = inv(prior_precision + precision);
  target += 0.5 * sum(log(variance));
  return variance .* precision .* residual + sqrt(variance) .* z;
}

/**
 * Independent Normal(0, sigma^2) effects, with their prior.
 */
vector normal_effects_lp(vector z, real sigma, vector residual, vector precision) {
  vector[rows(z)] effect
      = guided_effects_lp(z, rep_vector(inv_square(sigma), rows(z)), residual, precision);
  target += -0.5 * dot_self(effect) / square(sigma) - rows(z) * log(sigma);
  return effect;
}

/**
 * Coefficients from uncorrelated ones. Those that rest on differences between
 * areas spread out as the area variance grows.
 *
 * @param between Total precision that the areas carry at the current variance.
 * @param guide Columns: centre, precision within areas, precision per unit of
 *   `between`, then a square factor of the covariance.
 */
vector guided_coefficients_lp(vector b, real between, data matrix guide) {
  vector[rows(b)] spread = inv_sqrt(guide[:, 2] + guide[:, 3] * between);
  target += sum(log(spread));
  return guide[:, 1] + guide[:, 4:] * (spread .* b);
}

/**
 * Scales from positive raw values. Where the data allow a scale of zero, its log has a
 * long flat tail that the sampler crosses slowly. Below `knee`, this shortens that tail
 * to a normal one.
 */
vector guided_scales_lp(vector raw, data vector knee) {
  if (rows(raw) == 0) {
    return raw;
  }
  vector[rows(raw)] depth = log1p(knee ./ raw);
  target += sum(log1p(depth .* knee ./ (raw + knee))) - 0.5 * dot_self(depth);
  return raw .* exp(-0.5 * square(depth));
}
