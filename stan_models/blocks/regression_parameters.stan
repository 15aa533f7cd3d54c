vector<lower=0>[S] sigma_v;                             // the SD of each kind of effect
vector<lower=lambda_min, upper=lambda_max>[D] lambda;   // how far neighbours, or periods, are alike
// How far beta, v and u lie from where the data and the SDs would put them, in their rough SDs.
vector[P + V + U] z;
