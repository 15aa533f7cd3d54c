// Clusters, nested stage by stage in the M wards. Places are the wards and then the clusters.
int<lower=1> S, J;                      // stages, and the clusters of all stages
array[S] int<lower=1, upper=J> first, last;   // each stage's clusters
array[J] int<lower=1, upper=M + J> parent;    // the place that each cluster lies in
