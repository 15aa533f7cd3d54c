/**
 * The sum of weight * log(x). Logarithms are slow, so when there are many and every weight
 * is 1 it takes one logarithm of each product of eight.
 */
real sum_of_logs(vector x, data vector weight) {
  int n = rows(x) %/% 8;
  if (n < 50 || min(weight) != 1 || max(weight) != 1) {
    return dot_product(weight, log(x));
  } else {
    vector[4 * n] pairs = x[:(4 * n)] .* x[(4 * n + 1):(8 * n)];
    vector[2 * n] fours = pairs[:(2 * n)] .* pairs[(2 * n + 1):];
    real total = sum(log(append_row(fours[:n] .* fours[(n + 1):], tail(x, rows(x) - 8 * n))));
    // If a product overflows, this is undefined rather than infinite, and so is rejected.
    return 2 * total - total;
  }
}
