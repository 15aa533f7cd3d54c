// A multinomial logit with ward effects and household overdispersion: the one-stage
// model that section 5 of Nandram (2020) asks for.
//
//   n_ij | p_ij ~ Multinomial(p_ij) for household j of ward i
//   p_ij ~ Dirichlet(pi_ij tau), or p_ij = pi_ij without households
//   log(pi_ijk / pi_ijL) = x_ij' beta_k + v_ik
//   v_ik | v_i1 .. v_i,k-1 ~ Normal(sum over l < k of slope_kl v_il, sigma_v[k]^2)
//   slope_kl ~ Normal(0, 1), p(tau) = 1 / (1 + tau)^2
//
// The slopes give a ward's effects a full covariance matrix. p is integrated out.
functions {
  #include functions/priors.stan
  #include functions/guided.stan
  #include functions/proportions.stan
  #include functions/rising.stan
}
data {
  int<lower=2> L;                       // classes; the last is the baseline
  int<lower=1> M, K, C;                 // wards, coefficients, distinct rows of (ward, x)
  matrix[C, K] X;
  array[C] int<lower=1, upper=M> area;
  matrix<lower=0>[C, L] counts;
  int<lower=0, upper=1> n_tau;          // 1 with households
  vector<lower=0>[2] rho_prior;
  array[L - 1] matrix[K, 2] beta_prior;
  matrix[L - 1, 5] sigma_v_prior;
  vector[L - 1] sigma_v_guide;
  array[L - 1] matrix[K, K + 3] beta_guide;
  array[L - 1] matrix[M, K + 2] area_guide;  // precision, working response, mean covariates
  int<lower=0> n_log, n_gamma;          // see functions/rising.stan
  array[n_log] int log_at;
  matrix[n_log, 2] log_terms;
  array[n_gamma] int gamma_at;
  matrix[n_gamma, 2] gamma_terms;
  int<lower=0> n_size_log, n_size_gamma;  // the same for the totals over classes
  array[n_size_log] int size_log_at;
  matrix[n_size_log, 2] size_log_terms;
  array[n_size_gamma] int size_gamma_at;
  matrix[n_size_gamma, 2] size_gamma_terms;
}
parameters {
  matrix[K, L - 1] b;
  vector<lower=0>[L - 1] raw_sigma_v;
  vector[((L - 1) * (L - 2)) %/% 2] slope;
  vector<lower=0>[n_tau] tau;
  matrix[M, L - 1] z;
}
transformed parameters {
  vector[L - 1] sigma_v = guided_scales_lp(raw_sigma_v, sigma_v_guide);
  matrix[K, L - 1] beta;
  matrix[M, L - 1] v;
  for (k in 1:(L - 1)) {
    matrix[M, K + 2] guide = area_guide[k];
    vector[M] precision = guide[:, 1];
    vector[M] expected = rep_vector(0, M);
    for (l in 1:(k - 1)) {
      expected += slope[((k - 1) * (k - 2)) %/% 2 + l] * v[:, l];
    }
    beta[:, k] = guided_coefficients_lp(b[:, k],
        sum(precision ./ (1 + precision * square(sigma_v[k]))), beta_guide[k]);
    v[:, k] = expected + normal_effects_lp(z[:, k], sigma_v[k],
        guide[:, 2] - guide[:, 3:] * beta[:, k] - expected, precision);
  }
}
model {
  vector[C * L] odds = rep_vector(1, C * L);
  vector[C] all_odds = rep_vector(1, C);
  vector[C * L] share;
  for (k in 1:(L - 1)) {
    vector[M] effect = v[:, k];
    vector[C] class_odds = exp(X * beta[:, k] + effect[area]);
    odds[((k - 1) * C + 1):(k * C)] = class_odds;
    all_odds += class_odds;
    target += coefficient_log_prior(beta[:, k], beta_prior[k]);
  }
  share = odds ./ to_vector(rep_matrix(all_odds, L));
  target += scale_log_prior(sigma_v, sigma_v_prior) - 0.5 * dot_self(slope);
  if (n_tau) {
    target += concentration_log_prior(tau[1], rho_prior);
    target += rounding_wall(tau);
    target += log_rising_sum(share * tau[1], log_at, log_terms, gamma_at, gamma_terms)
              - log_rising_sum(tau, size_log_at, size_log_terms, size_gamma_at, size_gamma_terms);
  } else {
    target += dot_product(to_vector(counts), log(share));
  }
}
