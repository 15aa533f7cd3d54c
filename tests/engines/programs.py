"""Which programs are tried on CmdStan at every change, since each takes a minute to compile."""

import pytest

# Those that the five papers' case studies run. tests/case_studies holds this list to that.
OF_THE_PAPERS = {
    "fay_herriot",
    "spatial_fay_herriot",
    "you_chapman",
    "count_poisson",
    "count_cell_gamma",
    "count_person_gamma",
    "count_inflated",
    "binary",
    "binary_cell_noise",
    "binary_person_noise",
    "nested_error",
    "dirichlet_homogeneous",
    "dirichlet_heterogeneous",
    "multinomial",
}


def marked(names):
    """As parameters of a test, with the mark `exhaustive` on all others."""
    return [
        pytest.param(name, marks=[] if name in OF_THE_PAPERS else [pytest.mark.exhaustive])
        for name in names
    ]
