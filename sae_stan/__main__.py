"""python -m sae_stan is the sae-stan command."""

from .cli import main

if __name__ == "__main__":
    main()
