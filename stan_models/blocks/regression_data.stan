// The linear predictor of C cells: x' beta plus any number of effects. A cell is a set of
// units that share their covariates and their levels of every effect.
#include blocks/coefficient_data.stan
int<lower=1> C;
int<lower=0, upper=P> K;                // any coefficients after the first K are fixed area effects
matrix[C, K] X;
real<lower=0> beta_bound;               // if positive, beta is uniform within this bound
int<lower=0> T, T_slopes;               // effects in the predictor; the last T_slopes are slopes
array[T, C] int level;                  // each cell's place among (fixed effects, v, u)
array[T_slopes] vector[C] covariate;    // what each slope multiplies

// v holds the independent effects one after another: areas, (1 | g), slopes, cell errors.
int<lower=0> V;
array[V] int<lower=1, upper=S> v_scale; // which SD each one has

// u holds F Markov fields one after another: the effects that lean on their neighbours.
// markov_fields_lpdf explains the precision matrix that these items make up.
int<lower=0> U, F, D, E, N_eigen;       // levels, fields, dependence parameters, links
vector[D] lambda_min, lambda_max;
array[F + 1] int field_start, link_start;
array[F] int<lower=1, upper=S> field_scale;
array[F] row_vector[D + 1] field_share;       // of sigma_v^2, as weights on (1, lambda)
array[F] row_vector[D + 1] field_dependence;  // the field's own lambda, likewise
vector[F] field_rank;
vector[U] diagonal_base, diagonal_slope;
array[E] int<lower=1, upper=U> link_from, link_to;
vector[E] link_weight;
array[F] vector[N_eigen] eigenvalue, multiplicity;
array[F] int<lower=0> field_series;     // if positive, the field is this many AR(1) series
int<lower=0> N_gaps;
vector<lower=0>[N_gaps] gap;            // the steps from each period to the next

// G sets of levels that each sum to zero, such as the connected parts of a map.
int<lower=0> G, N_members;
array[N_members] int member;            // places in (v, u), set after set
array[G + 1] int member_start;
array[V + U] int set_of;                // G + 1 for a level that is in no set

// For speed only: a normal approximation of the likelihood. functions/guide.stan uses it.
int<lower=0> J, N_dense, N_couplings, N_turned;
array[J] int typical_level;             // one place in (v, u) for each effect
vector[P] beta_floor;                   // beta's variance, and its growth with each effect's
matrix[P, J] beta_growth;
vector[V + U] information;              // the precision that the data give each effect
vector[V + U] inflation_floor;          // and how the finer effects' variances lessen it
matrix[V + U, J] inflation_growth;
vector[V + U] estimate;                 // each effect, from the data alone
matrix[V + U, P] beta_loading;          // how that estimate falls as beta rises
matrix[N_dense, N_dense] dense_coupling;  // and as the coarser effects rise, if the levels are few
vector[N_couplings] coupling;           // the same in compressed rows, if they are many
array[N_couplings] int coupling_column;
array[V + U + 1] int coupling_start;
array[N_turned] int turned;             // the levels of small crossed effects, and their rotation
matrix[N_turned, N_turned] turn;
int<lower=0, upper=F> level_field;      // the field whose mean trades with the intercept, or 0
vector[U] link_total;
