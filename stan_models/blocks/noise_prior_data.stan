vector[1] noise_power, noise_wall, noise_tail, noise_width;  // the scale_prior of sigma
