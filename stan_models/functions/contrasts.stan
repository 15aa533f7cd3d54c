// The multinomial logit, in which each class but the last has its contrast with the last.

/**
 * The share of each class in each cell, class after class.
 */
vector class_shares(data matrix X, matrix beta, matrix v, data array[] int area) {
  int C = rows(X);
  int L = cols(beta) + 1;
  vector[C * L] odds = rep_vector(1, C * L);
  vector[C] all_odds = rep_vector(1, C);
  for (k in 1:(L - 1)) {
    vector[rows(v)] effect = v[:, k];
    vector[C] class_odds = exp(X * beta[:, k] + effect[area]);
    odds[((k - 1) * C + 1):(k * C)] = class_odds;
    all_odds += class_odds;
  }
  return odds ./ to_vector(rep_matrix(all_odds, L));
}

/**
 * The prior mean of the wards' effects on class k, given those on the earlier classes.
 */
vector expected_effect(matrix v, vector slope, data int k) {
  vector[rows(v)] expected = rep_vector(0, rows(v));
  for (l in 1:(k - 1)) {
    expected += slope[((k - 1) * (k - 2)) %/% 2 + l] * v[:, l];
  }
  return expected;
}

/**
 * Multinomial counts that need not be whole numbers, up to a constant.
 */
real weighted_multinomial_lpdf(data vector counts, vector share) {
  return dot_product(counts, log(share));
}

// The rest is for speed only: rough posterior means and SDs, given the SDs of the effects.

vector shrunken(vector estimate, data vector information, real sigma) {
  return estimate .* information ./ (information + inv_square(sigma));
}

vector effect_spread(data array[] vector information, vector sigma) {
  int M = rows(information[1]);
  vector[M * rows(sigma)] spread;
  for (k in 1:rows(sigma)) {
    spread[((k - 1) * M + 1):(k * M)] = inv(sqrt(information[k] + inv_square(sigma[k])));
  }
  return spread;
}

vector coefficient_spread(data array[] vector least, data array[] vector growth, vector sigma) {
  int K = rows(least[1]);
  vector[K * rows(sigma)] spread;
  for (k in 1:rows(sigma)) {
    spread[((k - 1) * K + 1):(k * K)] = sqrt(least[k] + growth[k] * square(sigma[k]));
  }
  return spread;
}
