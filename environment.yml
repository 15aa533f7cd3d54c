# sae-stan with CmdStan and its C++ compiler, from conda-forge. In a clone:
#   conda env create -f environment.yml && conda activate sae-stan
name: sae-stan
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.13
  - cmdstan>=2.37
  - pip
  - pip:
      - .
