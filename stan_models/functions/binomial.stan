#include functions/logs.stan

// Binomial likelihoods of y out of n, without their constants. With survey weights, y and n
// need not be whole numbers, which Stan's own binomial asks for.

real weighted_binomial_logit_lpdf(data vector y, data vector n, vector mu) {
  // Working with each cell's commoner answer, only a hopeless fit can underflow.
  // That is round(y ./ n). In a variable, CmdStan would differentiate it too.
  vector[rows(y)] of_commoner = inv_logit((2 * round(y ./ n) - 1) .* mu);
  return sum_of_logs(of_commoner, n) + dot_product(y - n .* round(y ./ n), mu);
}

real weighted_binomial_probit_lpdf(data vector y, data vector n, vector mu) {
  // erfc keeps its precision in the tails, where Phi rounds to 0 or 1.
  return dot_product(y, log(erfc(-mu / sqrt2()))) + dot_product(n - y, log(erfc(mu / sqrt2())));
}
