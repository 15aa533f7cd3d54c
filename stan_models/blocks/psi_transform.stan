// Stan's own simplex type changed its parameterisation in 2.37, and the starting metric must
// mean the same to every engine. `order` is the identity, or else the upper triangle with 1 / j
// in column j, which maps the simplex linearly onto the part of it that descends.
vector[L] psi = order * softmax(append_row(log_ratio, 0));
real log_jacobian = sum(log_softmax(append_row(log_ratio, 0)));
