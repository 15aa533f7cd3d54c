// The counts, reduced to the terms of their rising factorials; see log_rising_sum.
int<lower=0> N_logs, N_gammas;
array[N_logs] int log_at;
vector[N_logs] log_shift, log_weight;
array[N_gammas] int gamma_at;
vector[N_gammas] gamma_shift, gamma_weight;
