/**
 * The binomial log likelihood without its constant, for counts that need not be whole.
 */
real binomial_log_kernel(data vector total, data vector n, vector mu, data int probit) {
  if (probit) {
    // erfc keeps its precision in the tails, where Phi rounds to 0 or 1.
    return dot_product(total, log(erfc(-mu / sqrt2())))
           + dot_product(n - total, log(erfc(mu / sqrt2())));
  }
  return dot_product(total, mu) - dot_product(n, log1p_exp(mu));
}
