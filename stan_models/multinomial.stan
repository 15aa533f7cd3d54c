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
  #include functions/proportions.stan
  #include functions/contrasts.stan
}
data {
  #include blocks/class_data.stan
  int<lower=1> M, K, C;                 // wards, coefficients, distinct rows of (ward, x)
  matrix[C, K] X;
  array[C] int<lower=1, upper=M> area;
  vector<lower=0>[C * L] counts;        // class after class; the last is the baseline
  int<lower=0, upper=1> has_households;
  array[L - 1] vector[K] beta_mean, beta_precision;
  vector[L - 1] sigma_power, sigma_wall, sigma_tail, sigma_width;
  // For speed only: a normal approximation of each class against the baseline.
  array[L - 1] vector[K] beta_centre, beta_floor, beta_growth;
  array[L - 1] matrix[K, K] beta_axes;
  array[L - 1] vector[M] information, estimate;
  array[L - 1] matrix[M, K] beta_loading;
}
parameters {
  vector<lower=0>[L - 1] sigma_v;
  vector[((L - 1) * (L - 2)) %/% 2] slope;
  vector<lower=0>[has_households] tau;
  vector<multiplier=coefficient_spread(beta_floor, beta_growth, sigma_v)>[(L - 1) * K] beta_step;
  vector<multiplier=effect_spread(information, sigma_v)>[(L - 1) * M] z;
}
transformed parameters {
  matrix[K, L - 1] beta;
  matrix[M, L - 1] v;
  for (k in 1:(L - 1)) {
    // Each is its step away from where the data would put it: a shift, with Jacobian 1.
    vector[M] expected = expected_effect(v, slope, k);
    beta[:, k] = beta_centre[k] + beta_axes[k] * segment(beta_step, (k - 1) * K + 1, K);
    v[:, k] = expected + segment(z, (k - 1) * M + 1, M)
        + shrunken(estimate[k] - beta_loading[k] * beta[:, k] - expected, information[k], sigma_v[k]);
  }
}
model {
  vector[C * L] share = class_shares(X, beta, v, area);
  if (has_households) {
    vector[C * L] share_tau = share * tau[1];
    group_count ~ dirichlet_counts(group_size, share_tau, tau[1], log_at, log_shift, log_weight,
                                   gamma_at, gamma_shift, gamma_weight);
    tau[1] ~ concentration(rho_a, rho_b);
  } else {
    counts ~ weighted_multinomial(share);
  }
  for (k in 1:(L - 1)) {
    v[:, k] ~ normal(expected_effect(v, slope, k), sigma_v[k]);
    beta[:, k] ~ normal_or_flat(beta_mean[k], beta_precision[k]);
  }
  slope ~ std_normal();
  sigma_v ~ scale_prior(sigma_power, sigma_wall, sigma_tail, sigma_width);
}
