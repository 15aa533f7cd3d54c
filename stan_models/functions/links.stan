/**
 * The area means from their linear predictor. With neither flag, the identity.
 */
vector inverse_link(vector eta, data int log_link, data int logit_link) {
  if (log_link) {
    return exp(eta);
  }
  if (logit_link) {
    return inv_logit(eta);
  }
  return eta;
}
