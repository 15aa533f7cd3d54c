/**
 * The rough SD of each coefficient, which grows with the areas' SD. It only steers the sampler.
 * Written out in a multiplier, this expression can make CmdStan fail as it reads initial values.
 */
vector rough_sd(vector floor_variance, vector growth, real area_sd) {
  return sqrt(floor_variance + growth * square(area_sd));
}
