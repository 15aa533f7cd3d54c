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
  #include blocks/multinomial_data.stan
}
parameters {
  #include blocks/multinomial_parameters.stan
}
transformed parameters {
  #include blocks/multinomial_transform.stan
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
