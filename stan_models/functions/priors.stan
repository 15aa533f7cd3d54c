/**
 * Independent normal priors, up to a constant.
 *
 * @param prior One row a coefficient: mean, precision. Precision 0 is flat.
 */
real coefficient_log_prior(vector beta, data matrix prior) {
  return -0.5 * dot_product(prior[:, 2], square(beta - prior[:, 1]));
}

/**
 * Priors on scales, up to a constant: s^a exp(-b / s^2 - c s) (1 + e s^2)^-d.
 * This one kernel covers a flat or inverse-gamma prior on s^2, and a gamma or
 * half-Student-t prior on s.
 *
 * @param prior One row a scale: a, b, c, d, e.
 */
real scale_log_prior(vector s, data matrix prior) {
  if (rows(s) == 0) {
    return 0;
  }
  return sum(prior[:, 1] .* log(s) - prior[:, 2] ./ square(s) - prior[:, 3] .* s
             - prior[:, 4] .* log1p(prior[:, 5] .* square(s)));
}
