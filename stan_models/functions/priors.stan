/**
 * Independent normal priors, up to a constant. A precision of zero is a flat prior.
 */
real normal_or_flat_lpdf(vector beta, data vector centre, data vector precision) {
  return -0.5 * dot_product(precision, square(beta - centre));
}

/**
 * Priors on SDs s, up to a constant: s^power exp(-wall / s^2) (1 + s^2 / width^2)^-tail.
 *
 *                                     power    wall  tail  width
 *   s^2 ~ InverseGamma(a, b)        -2a - 1     b     0
 *   s^2 flat                            1       0     0
 *   s^2 ~ Lomax(shape 4, scale 4)       1       0     5      2
 *   s ~ half-Student-t(3, scale)        0       0     2    scale sqrt(3)
 */
real scale_prior_lpdf(vector s, data vector power, data vector wall, data vector tail_power,
                      data vector width) {
  if (rows(s) == 0) {
    return 0;
  }
  return sum(power .* log(s) - wall ./ square(s) - tail_power .* log1p(square(s ./ width)));
}

/**
 * The density of SDs s when each share rho = s^2 / (s^2 + sigma^2) is Uniform(0, 1).
 */
real uniform_rho_lpdf(vector s, real sigma) {
  if (rows(s) == 0) {
    return 0;
  }
  return sum(log(s) - 2 * log(square(s) + square(sigma))) + 2 * rows(s) * log(sigma);
}
