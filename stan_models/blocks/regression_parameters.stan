vector<lower=0>[S] sigma_v;                             // the SD of each kind of effect
vector<lower=lambda_min, upper=lambda_max>[D] lambda;   // how far neighbours, or periods, are alike
// How far beta, v and u lie from where the data and the SDs would put them.
vector<multiplier=step_size(
    prior_precision(sigma_v, lambda, v_scale, field_start, field_scale, field_share,
                    field_dependence, diagonal_base, diagonal_slope, field_series, gap),
    typical_level, beta_floor, beta_growth, information, inflation_floor, inflation_growth)>[P + V + U] z;
