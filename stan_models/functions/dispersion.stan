/**
 * log alpha in Var(nu) = alpha mu^(1 + kappa), with the priors of alpha and kappa.
 *
 * The sampler moves the coefficient of variation of nu at a typical mean, which
 * unlike alpha is nearly uncorrelated with kappa.
 *
 * @param prior Log of the typical mean; the scale of a half-t(3) prior on cv;
 *   the precision of a normal prior on kappa about 0.5; and an upper bound that,
 *   if positive, makes alpha uniform in place of the prior on cv.
 */
real log_alpha_lp(real cv, real kappa, data vector prior) {
  real log_alpha = 2 * log(cv) + (1 - kappa) * prior[1];
  target += -0.5 * prior[3] * square(kappa - 0.5);
  if (prior[4] > 0) {
    real squeeze = log1p_exp(log_alpha - log(prior[4]));
    target += log_alpha - 2 * squeeze - log(cv);
    log_alpha -= squeeze;
  } else {
    target += -2 * log1p(square(cv / prior[2]) / 3);
  }
  return log_alpha;
}
