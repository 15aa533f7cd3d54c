// The model of multinomial.stan, for a survey of clusters that are nested in the wards.
//
//   log(pi_k / pi_L) = x' beta_k + v_ik + the sum of u_ck over the clusters c that hold a person
//   u_ck | u_c1 .. u_c,k-1 ~ Normal(sum over l < k of cluster_slope_kl u_cl, sigma_u[k]^2)
//
// Each stage has its own sigma_u and cluster_slope.
functions {
  #include functions/priors.stan
  #include functions/proportions.stan
  #include functions/contrasts.stan
}
data {
  #include blocks/multinomial_data.stan
  #include blocks/nesting_data.stan
  array[C] int<lower=1, upper=M + J> place;     // each row's smallest cluster
  vector[S * (L - 1)] cluster_power, cluster_wall, cluster_tail, cluster_width;
  // For speed only, as for the wards.
  array[L - 1] vector[J] cluster_information, cluster_estimate;
  array[L - 1] matrix[J, K] cluster_loading;
}
transformed data {
  int pairs = ((L - 1) * (L - 2)) %/% 2;
}
parameters {
  #include blocks/multinomial_parameters.stan
  vector<lower=0>[S * (L - 1)] sigma_u;         // stage after stage
  vector[S * pairs] cluster_slope;
  matrix[J, L - 1] z_cluster;
}
transformed parameters {
  #include blocks/multinomial_transform.stan
  matrix[J, L - 1] u, u_mean, u_sd;
  matrix[M + J, L - 1] effect;                  // of a place and of all that it lies in
  real log_jacobian = 0;
  for (k in 1:(L - 1)) {
    vector[J] seen = cluster_estimate[k] - cluster_loading[k] * beta[:, k];
    effect[1:M, k] = v[:, k];
    for (s in 1:S) {
      int a = first[s];
      int b = last[s];
      real sigma = sigma_u[(s - 1) * (L - 1) + k];
      vector[M + a - 1] placed = effect[1:(M + a - 1), k];
      vector[b - a + 1] above = placed[parent[a:b]];
      vector[b - a + 1] expected = rep_vector(0, b - a + 1);
      vector[b - a + 1] spread = inv(sqrt(cluster_information[k][a:b] + inv_square(sigma)));
      for (l in 1:(k - 1)) {
        expected += cluster_slope[(s - 1) * pairs + ((k - 1) * (k - 2)) %/% 2 + l] * u[a:b, l];
      }
      u[a:b, k] = expected + spread .* z_cluster[a:b, k]
          + shrunken(seen[a:b] - above - expected, cluster_information[k][a:b], sigma);
      u_mean[a:b, k] = expected;
      u_sd[a:b, k] = rep_vector(sigma, b - a + 1);
      effect[(M + a):(M + b), k] = above + u[a:b, k];
      log_jacobian += sum(log(spread));
    }
  }
}
model {
  vector[C * L] share = class_shares(X, beta, effect, place);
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
  to_vector(u) ~ normal(to_vector(u_mean), to_vector(u_sd));
  if (L > 2) {
    cluster_slope ~ std_normal();
  }
  sigma_u ~ scale_prior(cluster_power, cluster_wall, cluster_tail, cluster_width);
  target += log_jacobian;
}
