vector<lower=0>[L - 1] sigma_v;
vector[((L - 1) * (L - 2)) %/% 2] slope;
vector<lower=0>[has_households] tau;
vector<multiplier=coefficient_spread(beta_floor, beta_growth, sigma_v)>[(L - 1) * K] beta_step;
vector<multiplier=effect_spread(information, sigma_v)>[(L - 1) * M] z;
