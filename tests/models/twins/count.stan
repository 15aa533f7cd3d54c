// Counts with weights, cell noise or a known kappa: every nu is a parameter. `owner` says whose
// nu a person has, their own or their cell's. With no owners the counts are Poisson.
data {
  int N, M, C, owners, noisy;
  array[N] int y, cell, owner;
  array[C] int area;
  array[owners] int owner_cell;
  vector[C] x;
  vector[N] w;
  int free_kappa;
  real known_kappa;
}
parameters {
  vector<lower=-10, upper=10>[M] v;
  real<lower=-10, upper=10> beta;
  real<lower=0, upper=100> alpha;
  real<lower=-1, upper=100> drawn_kappa;
  vector<lower=0>[owners] nu;
  real<lower=0> sigma;
  vector[C * noisy] z;
}
transformed parameters {
  real kappa = free_kappa ? drawn_kappa : known_kappa;
}
model {
  vector[C] mu = exp(v[area] + beta * x);
  sigma ~ student_t(3, 0, 1);
  z ~ std_normal();
  if (noisy) {
    mu = mu .* exp(sigma * z);
  }
  if (owners) {
    nu ~ gamma(mu[owner_cell] ^ (1 - kappa) / alpha, mu[owner_cell] ^ (-kappa) / alpha);
  }
  for (i in 1:N) {
    target += w[i] * poisson_lpmf(y[i] | owners ? nu[owner[i]] : mu[cell[i]]);
  }
}
