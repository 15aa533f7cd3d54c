/**
 * log alpha in Var(nu) = alpha mu^(1 + kappa), with the priors of alpha and kappa.
 *
 * The sampler moves the coefficient of variation of nu at a typical mean, which
 * unlike alpha is nearly uncorrelated with kappa.
 *
 * @param prior 1: log of the typical mean.
 *              2: precision of a normal prior on kappa about 0.5.
 *              3: if positive, alpha is uniform up to this. Otherwise:
 *              4: scale of a half-t(3) prior on the coefficient of variation of nu,
 *              5: at the mean with this log.
 */
real log_alpha_lp(real cv, real kappa, data vector prior) {
  real log_alpha = 2 * log(cv) + (1 - kappa) * prior[1];
  target += -0.5 * prior[2] * square(kappa - 0.5) - log(cv);
  if (prior[3] > 0) {
    real squeeze = log1p_exp(log_alpha - log(prior[3]));
    target += log_alpha - 2 * squeeze;
    log_alpha -= squeeze;
  } else {
    real log_cv_squared = log_alpha - (1 - kappa) * prior[5];
    target += 0.5 * log_cv_squared - 2 * log1p(exp(log_cv_squared) / (3 * square(prior[4])));
  }
  return log_alpha;
}
